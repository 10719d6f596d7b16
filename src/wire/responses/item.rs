//! One output item of a Responses stream, and the events that it must go through.
//!
//! An item is added, each of its parts is added, grows by deltas and is done, and then the item is done.
//! SDKs build on each of these steps, so those that an upstream skips are made up from those it sends.

use std::collections::BTreeMap;

use flate2::Crc;

use crate::wire::Result;
use crate::wire::json::{EMPTY_LIST, Json, Object, object, unescape};

/// A kind of text that streams.
pub struct Kind {
    /// The events `<prefix>.delta` and `<prefix>.done`.
    pub prefix: &'static str,
    /// The `type` of its item.
    pub item: &'static str,
    /// The member that holds the finished text.
    pub field: &'static str,
    /// Where it is one of an item's parts: that part's `type`, and its list.
    part: Option<(&'static str, &'static List)>,
}

pub struct List {
    name: &'static str,
    index: &'static str,
    /// The events `<prefix>.added` and `<prefix>.done`.
    prefix: &'static str,
}

const CONTENT: List = List { name: "content", index: "content_index", prefix: "response.content_part" };
const SUMMARY: List = List { name: "summary", index: "summary_index", prefix: "response.reasoning_summary_part" };

pub static KINDS: [Kind; 6] = [
    Kind { prefix: "response.output_text", item: "message", field: "text", part: Some(("output_text", &CONTENT)) },
    Kind { prefix: "response.refusal", item: "message", field: "refusal", part: Some(("refusal", &CONTENT)) },
    Kind {
        prefix: "response.reasoning_summary_text",
        item: "reasoning",
        field: "text",
        part: Some(("summary_text", &SUMMARY)),
    },
    Kind {
        prefix: "response.reasoning_text",
        item: "reasoning",
        field: "text",
        part: Some(("reasoning_text", &CONTENT)),
    },
    Kind { prefix: "response.function_call_arguments", item: "function_call", field: "arguments", part: None },
    Kind { prefix: "response.custom_tool_call_input", item: "custom_tool_call", field: "input", part: None },
];

pub const ANNOTATION_ADDED: &str = "response.output_text.annotation.added";
const OUTPUT_TEXT: &Kind = &KINDS[0];

pub type Emit<'e> = &'e mut dyn FnMut(Object) -> Result<()>;

pub struct Item {
    pub index: i64,
    /// The first id that the upstream gave it, still escaped. Copilot gives another on every event.
    pub id: String,
    /// The item as it was added, and once `is_done`, as it was finished.
    pub json: String,
    pub is_done: bool,
    /// Its `type` and `call_id`.
    marks: [String; 2],
    /// A call's, still escaped.
    name: String,
    parts: BTreeMap<(&'static str, i64), Part>,
}

pub struct Part {
    kind: &'static Kind,
    step: Step,
    /// The deltas so far, still escaped, where the caller needs the output put together.
    text: String,
    sent: SentText,
    /// Those that have been announced, as JSON.
    annotations: Vec<String>,
}

/// Stands for the text that has gone out, to tell whether a finished text goes on from it.
#[derive(Default)]
struct SentText {
    sum: Crc,
    /// Still escaped, and not yet in the sum.
    recent: String,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Step {
    New,
    Added,
    Growing,
    TextDone,
    Done,
}

impl Kind {
    /// The kind and step that an event is about, if it is about streamed text.
    pub fn of_event(name: &str, event: &Object) -> Option<(&'static Self, Step)> {
        let (prefix, suffix) = name.rsplit_once('.')?;
        if let Some(kind) = KINDS.iter().find(|kind| kind.prefix == prefix) {
            return Some((kind, if suffix == "delta" { Step::Growing } else { Step::TextDone }));
        }
        let kind = Self::of_part(&event.object("part")?)?;
        Some((kind, if suffix == "added" { Step::Added } else { Step::Done }))
    }

    /// The kind of a tool call's payload.
    fn of_call(item: &Object) -> Option<&'static Self> {
        KINDS.iter().find(|kind| kind.part.is_none() && item.is("type", kind.item))
    }

    /// Which of its item's parts an event of this kind is about.
    pub fn number(&self, event: &Object) -> i64 {
        self.part.and_then(|(_, list)| event.int(list.index)).unwrap_or(0)
    }

    fn of_part(part: &Object) -> Option<&'static Self> {
        KINDS.iter().find(|kind| kind.part.is_some_and(|(name, _)| part.is("type", name)))
    }

    fn list(&self) -> &'static str {
        self.part.map_or("", |(_, list)| list.name)
    }

    fn part_object<'a>(&self, text: Json<'a>, annotations: &'a [String]) -> Object<'a> {
        let name = self.part.map(|(name, _)| name);
        let annotations = (name == Some("output_text")).then(|| raw_list(annotations));
        let logprobs = annotations.is_some().then_some(EMPTY_LIST);
        object! {"type": name}.with(self.field, text).with("annotations", annotations).with("logprobs", logprobs)
    }
}

impl Item {
    /// Starts an item, and gives it as `response.output_item.added` must show it: with nothing in it yet.
    pub fn add<'a>(index: i64, id: String, mut item: Object<'a>) -> (Self, Object<'a>) {
        item.set("id", Json::Escaped(id.clone().into()));
        let json = item.text();
        if let Some(kind) = Kind::of_call(&item) {
            item.set(kind.field, "");
        } else if item.is("type", "message") {
            item.set("content", EMPTY_LIST);
        } else if item.is("type", "reasoning") {
            item.set("summary", EMPTY_LIST);
            item.get_mut("content").into_iter().for_each(|content| *content = EMPTY_LIST);
        }
        complete(&mut item, "in_progress");
        let name = item.filled("name").unwrap_or_default().to_owned();
        (Self { index, id, json, is_done: false, name, marks: marks(&item), parts: BTreeMap::new() }, item)
    }

    /// Notes that `event` takes a part to `step`, after emitting the steps before it that were skipped.
    pub fn advance(
        &mut self,
        kind: &'static Kind,
        step: Step,
        event: &mut Object,
        keep: bool,
        emit: Emit,
    ) -> Result<()> {
        let number = kind.number(event);
        if let Some((_, list)) = kind.part {
            event.fill(list.index, number);
        }
        self.complete_event(kind, step, event);
        let finished = match step {
            Step::Done => event.object("part").and_then(|part| part.copy(kind.field)),
            _ => event.copy(kind.field),
        };
        let part = self.catch_up(kind, number, step, finished, emit)?;
        if step > part.step {
            part.step = step;
        }
        if let Some(delta) = event.filled("delta").filter(|_| step == Step::Growing) {
            part.grow(delta, keep);
        }
        Ok(())
    }

    /// Notes the annotation that `event` announces, and gives its size.
    pub fn annotate(&mut self, event: &mut Object, emit: Emit) -> Result<usize> {
        let number = OUTPUT_TEXT.number(event);
        let annotation = event.get("annotation").map_or("null".into(), Json::text);
        let size = annotation.len();
        let annotations = &mut self.catch_up(OUTPUT_TEXT, number, Step::Growing, None, emit)?.annotations;
        event.fill(CONTENT.index, number);
        event.fill("annotation_index", annotations.len() as i64);
        annotations.push(annotation);
        Ok(size)
    }

    pub fn is(&self, item: &Object) -> bool {
        self.marks == marks(item)
    }

    pub fn is_of_type(&self, name: &str) -> bool {
        self.marks[0] == name
    }

    /// Fills in the members that OpenAI's description requires of an event about a part.
    fn complete_event(&self, kind: &Kind, step: Step, event: &mut Object) {
        match (kind.prefix, step) {
            ("response.output_text", Step::Growing | Step::TextDone) => event.fill("logprobs", EMPTY_LIST),
            ("response.output_text", _) => event.object_mut("part").into_iter().for_each(complete_text),
            ("response.function_call_arguments", Step::TextDone) if !event.has("name") => {
                event.set("name", Json::Escaped(self.name.clone().into()));
            }
            _ => {}
        }
    }

    pub fn part_count(&self) -> usize {
        self.parts.len()
    }

    pub fn streamed_bytes(&self) -> usize {
        self.parts.values().map(|part| part.text.len()).sum()
    }

    /// Emits what is still missing of the parts, and keeps the finished item. What `item` lacks is taken
    /// from the deltas.
    pub fn finish(&mut self, item: Object, status: &'static str, emit: Emit) -> Result<()> {
        let streamed: Vec<_> =
            self.parts.values_mut().map(|part| (part.kind, std::mem::take(&mut part.text))).collect();
        let announced: BTreeMap<_, _> = self.parts.iter().map(|(key, part)| (*key, part.annotations.clone())).collect();
        let mut item = item;
        item.set("id", Json::Escaped(self.id.clone().into()));
        for list in [&SUMMARY, &CONTENT] {
            let parts = streamed.iter().filter(|(kind, _)| kind.list() == list.name);
            let parts: Vec<_> = parts.map(|(kind, text)| kind.part_object(Json::Escaped(text.into()), &[])).collect();
            if !parts.is_empty() && item.objects(list.name).next().is_none() {
                item.set(list.name, parts);
            }
            for (number, part) in (0..).zip(item.objects_mut(list.name)) {
                let Some(kind) = Kind::of_part(part) else { continue };
                if part.is("type", "output_text") {
                    let announced = announced.get(&(list.name, number)).map_or(&[][..], Vec::as_slice);
                    self.complete_annotations(number, part, announced, emit)?;
                    complete_text(part);
                }
                self.close(kind, number, part.copy(kind.field), emit)?;
            }
        }
        if let Some(kind) = Kind::of_call(&item) {
            let deltas = streamed.iter().find(|(_, text)| !text.is_empty());
            if item.filled(kind.field).is_none() {
                item.set(kind.field, Json::Escaped(deltas.map_or("", |(_, text)| text).into()));
            }
            // Clients parse the arguments, and "" is no JSON. A call that was cut short stays as it is.
            let is_complete = status == "completed" && !item.is("status", "incomplete");
            if is_complete && item.is("arguments", "") && self.part(kind, 0).sent.is_empty() {
                item.set("arguments", "{}");
            }
            self.close(kind, 0, item.copy(kind.field), emit)?;
        }
        if item.is("status", "in_progress") {
            item.set("status", status);
        }
        complete(&mut item, status);
        self.json = item.text();
        self.is_done = true;
        self.parts.clear();
        Ok(())
    }

    /// Makes a finished part's annotations and those that were announced the same, whichever the upstream left out.
    fn complete_annotations<'a>(
        &mut self,
        number: i64,
        part: &mut Object<'a>,
        announced: &'a [String],
        emit: Emit,
    ) -> Result<()> {
        let listed = part.get("annotations").and_then(Json::array).unwrap_or_default();
        if listed.is_empty() {
            part.set("annotations", raw_list(announced));
        }
        for annotation in listed.into_iter().skip(announced.len()) {
            // An annotation points into the text, which therefore goes first.
            if self.catch_up(OUTPUT_TEXT, number, Step::TextDone, part.copy("text"), emit)?.step == Step::Done {
                break;
            }
            let id = Json::Escaped(self.id.clone().into());
            let mut event = object! {
                "type": ANNOTATION_ADDED, "item_id": id, "output_index": self.index, "content_index": number,
                "annotation": annotation,
            };
            self.annotate(&mut event, emit)?;
            emit(event)?;
        }
        Ok(())
    }

    fn close(&mut self, kind: &'static Kind, number: i64, finished: Option<Json>, emit: Emit) -> Result<()> {
        for step in [Step::Added, Step::Growing, Step::TextDone, Step::Done] {
            self.make_up(kind, number, step, finished.as_ref(), emit)?;
        }
        Ok(())
    }

    fn catch_up(
        &mut self,
        kind: &'static Kind,
        number: i64,
        to: Step,
        finished: Option<Json>,
        emit: Emit,
    ) -> Result<&mut Part> {
        for step in [Step::Added, Step::Growing, Step::TextDone].into_iter().filter(|step| *step < to) {
            self.make_up(kind, number, step, finished.as_ref(), emit)?;
        }
        Ok(self.part(kind, number))
    }

    /// Emits the event for `step`, unless the part has been there already.
    fn make_up(
        &mut self,
        kind: &'static Kind,
        number: i64,
        step: Step,
        finished: Option<&Json>,
        emit: Emit,
    ) -> Result<()> {
        let part = self.part(kind, number);
        // Until its text is done, a part gets whatever the deltas left out.
        if part.step >= step && (step, part.step) != (Step::Growing, Step::Growing) {
            return Ok(());
        }
        part.step = step;
        let mut text = finished.cloned().unwrap_or("".into());
        if step == Step::Growing {
            text = part.sent.catch_up(text);
            part.text.push_str(text.escaped().unwrap_or_default());
        }
        let annotations = if step == Step::Done { part.annotations.clone() } else { Vec::new() };
        let (prefix, suffix, rest) = match (step, kind.part) {
            (Step::Growing, _) if text.escaped() == Some("") => return Ok(()),
            (Step::Growing, _) => (kind.prefix, "delta", object! {"delta": text}),
            (Step::TextDone, _) => (kind.prefix, "done", object! {}.with(kind.field, text)),
            (Step::Added, Some((_, list))) => {
                (list.prefix, "added", object! {"part": kind.part_object("".into(), &[])})
            }
            (Step::Done, Some((_, list))) => {
                (list.prefix, "done", object! {"part": kind.part_object(text, &annotations)})
            }
            _ => return Ok(()),
        };
        let id = Json::Escaped(self.id.as_str().into());
        let mut event = object! {"type": format!("{prefix}.{suffix}"), "item_id": id, "output_index": self.index};
        if let Some((_, list)) = kind.part {
            event.set(list.index, number);
        }
        event.append(rest);
        self.complete_event(kind, step, &mut event);
        emit(event)
    }

    pub fn part(&mut self, kind: &'static Kind, number: i64) -> &mut Part {
        self.parts.entry((kind.list(), number)).or_insert(Part {
            kind,
            step: Step::New,
            text: String::new(),
            sent: SentText::default(),
            annotations: Vec::new(),
        })
    }
}

impl Part {
    /// Notes a delta, which is still escaped.
    pub fn grow(&mut self, delta: &str, keep: bool) {
        self.sent.add(delta);
        if keep {
            self.text.push_str(delta);
        }
    }
}

impl SentText {
    fn add(&mut self, escaped: &str) {
        self.recent.push_str(escaped);
        if self.recent.len() > 256 {
            self.settle();
        }
    }

    fn is_empty(&self) -> bool {
        self.sum.amount() == 0 && self.recent.is_empty()
    }

    /// Summing each small delta by itself costs several times as much.
    fn settle(&mut self) {
        self.sum.update(unescape(&self.recent).as_bytes());
        self.recent.clear();
    }

    /// What `finished` has beyond the text that has gone out. Nothing, if it does not start with that.
    fn catch_up<'a>(&mut self, finished: Json<'a>) -> Json<'a> {
        self.settle();
        let text = finished.str().unwrap_or_default();
        let (start, rest) = text.split_at_checked(self.sum.amount() as usize).unwrap_or_default();
        let mut of_start = Crc::new();
        of_start.update(start.as_bytes());
        if (of_start.amount(), of_start.sum()) != (self.sum.amount(), self.sum.sum()) {
            return "".into();
        }
        self.sum.update(rest.as_bytes());
        if start.is_empty() { finished.clone() } else { rest.to_owned().into() }
    }
}

fn raw_list(items: &[String]) -> Json<'_> {
    Json::Array(items.iter().map(|item| Json::raw(item)).collect())
}

fn complete_text(part: &mut Object) {
    part.fill("annotations", EMPTY_LIST);
    part.fill("logprobs", EMPTY_LIST);
}

fn marks(item: &Object) -> [String; 2] {
    ["type", "call_id"].map(|name| item.filled(name).unwrap_or_default().to_owned())
}

/// Fills in the members that the SDKs' types require.
fn complete(item: &mut Object, status: &'static str) {
    if item.is("type", "message") {
        item.fill("role", "assistant");
        item.fill("content", EMPTY_LIST);
    }
    if item.is("type", "reasoning") {
        item.fill("summary", EMPTY_LIST);
    }
    if item.is("type", "message") || item.is("type", "function_call") {
        if status == "in_progress" {
            item.set("status", status);
        }
        item.fill("status", status);
    }
}
