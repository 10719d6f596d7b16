//! Carries limits and tuning values from one API's names to another's.

use super::{Draft, field};
use crate::wire::conversation::Setting;
use crate::wire::json::{Json, Object};

/// Where an API has each setting, as `name` or `outer.inner`.
pub type SettingNames = [(Setting, &'static str)];

#[derive(Default)]
pub struct Settings<'a>(Vec<Given<'a>>);

pub struct Given<'a> {
    setting: Setting,
    /// What the caller called it.
    pub name: &'static str,
    pub value: Json<'a>,
}

impl<'a> Settings<'a> {
    /// Takes the settings out of a caller's `body`. Of two names for one setting, the one that is read first counts.
    pub fn read(&mut self, body: &mut Object<'a>, names: &SettingNames, ignored: &mut Vec<String>) {
        for &(setting, name) in names {
            let Some(value) = field::take_path(body, name) else { continue };
            match self.get_mut(setting) {
                None => self.0.push(Given { setting, name, value }),
                Some(first) if first.value.text() != value.text() => ignored.push(name.into()),
                Some(_) => {}
            }
        }
    }

    /// For a setting that the caller gave in another form, under `name`. One that is there already stays.
    pub fn add(&mut self, setting: Setting, name: &'static str, value: impl Into<Json<'a>>) {
        if self.get_mut(setting).is_none() {
            self.0.push(Given { setting, name, value: value.into() });
        }
    }

    pub fn take(&mut self, setting: Setting) -> Option<Given<'a>> {
        self.0.extract_if(.., |given| given.setting == setting).next()
    }

    pub fn get_mut(&mut self, setting: Setting) -> Option<&mut Given<'a>> {
        self.0.iter_mut().find(|given| given.setting == setting)
    }

    /// Puts the settings into an upstream's `body`. One for which that API has no name is ignored.
    pub fn write(self, body: &mut Object<'a>, names: &SettingNames, draft: &mut Draft) {
        for given in self.0 {
            let Some(name) = name_of(given.setting, names) else {
                draft.ignored.push(given.name.into());
                continue;
            };
            field::set_path(body, name, given.value);
            if name != given.name {
                draft.renamed.push((name, given.name));
            }
        }
    }
}

pub fn name_of(setting: Setting, names: &SettingNames) -> Option<&'static str> {
    names.iter().find(|(named, _)| *named == setting).map(|(_, name)| *name)
}

/// Messages requires a limit, so its clients send the highest that Anthropic takes, which may be more than this model does.
pub fn lower_limit(body: &mut Object, names: &SettingNames, draft: &mut Draft) {
    let Some(most) = draft.model_limit else { return };
    for &(setting, name) in names {
        if setting == Setting::MaxOutputTokens && body.int(name) > Some(most) {
            body.set(name, most);
            draft.ignore(name);
        }
    }
    // The thinking counts against the limit, and must leave room for the answer.
    if let Some(thinking) = body.object_mut("thinking").filter(|thinking| thinking.int("budget_tokens") >= Some(most)) {
        thinking.set("budget_tokens", most / 4 * 3);
        draft.ignore("thinking.budget_tokens");
    }
}
