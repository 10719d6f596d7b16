//! Lets reasoning go back only to the kind of model that made it, since any other refuses its signature.
//!
//! A signature that the relay carries into another API is tagged `relay:<form>:<family>:<signature>`. One with no
//! tag has never left its own API.

use super::json::Text;
use super::request::{Draft, FOREIGN_REASONING};

pub const TAG: &str = "relay:";
/// For an API that must have a signature, where the model gave none.
pub const UNSIGNED: &str = "relay:unsigned";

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
