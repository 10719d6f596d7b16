//! Citations of web pages. Responses has them on each part of the text, and chat on the whole message.

use crate::wire::json::{Json, Object, object};

/// Those of a finished response, for chat, in which the parts are one text. Chat has no other kind of annotation.
pub fn for_chat<'a>(response: &Object<'a>) -> Vec<Object<'a>> {
    let parts = response.objects("output").flat_map(|item| item.objects("content"));
    let mut parts = Vec::from_iter(parts.filter(|part| part.is("type", "output_text")));
    let last_cited = parts.iter().rposition(|part| part.objects("annotations").next().is_some());
    parts.truncate(last_cited.map_or(0, |at| at + 1));

    let mut citations = Vec::new();
    let mut before = 0;
    for part in parts {
        for cited in part.objects("annotations").filter(|it| it.is("type", "url_citation") && it.has("url")) {
            citations.push(object! {"type": "url_citation", "url_citation": complete(&cited, before)});
        }
        before += part.str("text").map_or(0, |text| text.chars().count() as i64);
    }
    citations
}

/// One of a chat message's annotations, for the part of its text that starts `before` characters in.
pub fn for_responses<'a>(annotation: &Object<'a>, before: i64) -> Option<Object<'a>> {
    let cited = annotation.object("url_citation").filter(|cited| cited.has("url"))?;
    Some(complete(&cited, -before).with("type", "url_citation"))
}

/// xAI's chat lists bare URLs beside the choices.
pub fn of_url(url: Json) -> Option<Object> {
    url.escaped()?;
    Some(complete(&object! {"url": url}, 0).with("type", "url_citation"))
}

/// xAI gives only the URL, and the SDKs' types require all four.
fn complete<'a>(cited: &Object<'a>, shift: i64) -> Object<'a> {
    let index = |name| cited.int(name).map_or(0, |index| index.saturating_add(shift).max(0));
    object! {
        "url": cited.copy("url"),
        "title": cited.copy("title").or(cited.copy("url")),
        "start_index": index("start_index"),
        "end_index": index("end_index"),
    }
}
