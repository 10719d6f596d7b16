//! Lets reasoning go back only to the kind of model that made it, since any other refuses its signature.
//!
//! A signature that the relay carries into another API is tagged `relay:<form>:<family>:<signature>`. One with no
//! tag has never left its own API.

use super::json::{Text, unescape};
use super::request::{Draft, FOREIGN_REASONING};

pub const TAG: &str = "relay:";
/// For an API that must have a signature, where the model gave none.
pub const UNSIGNED: &str = "relay:unsigned";
/// Starts several signatures in one, each after the length in characters of the text that it signs.
const LIST: &str = "relay:list";
const MAX_PARTS: usize = 64;

/// The signatures of an answer, for an API that has room for one text and one signature.
#[derive(Default)]
pub struct Signatures {
    signed: Vec<(usize, String)>,
    /// The reasoning since the last signature, still escaped, since a character may be split over two deltas.
    unsigned: String,
}

impl Signatures {
    pub fn add_text(&mut self, escaped: &str) {
        self.unsigned.push_str(escaped);
    }

    pub fn add(&mut self, signature: &str) {
        self.signed.push((unescape(&std::mem::take(&mut self.unsigned)).chars().count(), signature.into()));
    }

    pub fn joined(&self) -> Option<String> {
        match &self.signed[..] {
            [] => None,
            [(_, only)] => Some(only.clone()),
            several => Some(several.iter().fold(LIST.into(), |list, (length, one)| format!("{list} {length} {one}"))),
        }
    }
}

/// The reverse of [`Signatures::joined`]: each part of the text with its signature.
pub fn split<'a>(text: Text<'a>, signature: Text<'a>) -> Vec<(Text<'a>, Text<'a>)> {
    let Some(list) = signature.0.strip_prefix(LIST) else { return vec![(text, signature)] };
    let text = text.plain();
    let mut rest = text.chars();
    let mut words = list.split_whitespace();
    let parts = std::iter::from_fn(|| {
        let part = String::from_iter(rest.by_ref().take(words.next()?.parse().ok()?));
        Some((Text::from_plain(&part), Text(words.next()?.to_owned().into())))
    });
    parts.take(MAX_PARTS).collect()
}

/// `form` names the member that the upstream sent it in.
pub fn tag(form: &str, model: &str, signature: &str) -> String {
    prefix(form, model) + signature
}

/// Whether a tagged signature came in the member `form`.
pub fn has_form(signature: &Text, form: &str) -> bool {
    signature.0.strip_prefix(TAG).and_then(|rest| rest.split_once(':')).is_some_and(|(its, _)| its == form)
}

/// What to send upstream in the member `form`. If this model did not make the signature, it is named as ignored.
pub fn for_upstream<'a>(signature: Text<'a>, form: &str, draft: &mut Draft) -> Option<Text<'a>> {
    if signature.is_empty() || signature.0 == UNSIGNED {
        return None;
    }
    let own = match signature.0.strip_prefix(&prefix(form, &draft.plan.model)) {
        _ if draft.target.rejected.contains(&FOREIGN_REASONING) => None,
        Some(untagged) => Some(Text(untagged.to_owned().into())),
        None => {
            Some(signature).filter(|signature| !signature.0.starts_with(TAG) && draft.caller_api == draft.target.api)
        }
    };
    if own.is_none() {
        draft.ignore(draft.caller_api.codec().map_or("", |codec| codec.signature));
    }
    own
}

/// A model's family is the word that its name starts with, such as `claude`.
fn prefix(form: &str, model: &str) -> String {
    let name = model.rsplit('/').next().unwrap_or_default();
    let family = name.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or_default();
    format!("{TAG}{form}:{}:", family.to_ascii_lowercase())
}
