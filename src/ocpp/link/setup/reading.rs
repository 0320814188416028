//! Which settings to ask for next, in calls that the charger can take.

use crate::ocpp::{Version, link::calls::answer::Answer, settings::Setting};

#[derive(Default)]
pub struct SettingsReader {
    /// By bit, the settings that need no more asking.
    done: u16,
    method: Method,
}

/// Each is tried when the one before has failed.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Method {
    /// As many as the charger says that it takes.
    #[default]
    List,
    /// A 1.6 `GetConfiguration` with no keys.
    Everything,
    OneByOne,
}

impl SettingsReader {
    pub fn is_finished(&self, version: Version) -> bool {
        self.unread(version).next().is_none()
    }

    pub fn may_ask_for_everything(&self) -> bool {
        self.method != Method::OneByOne
    }

    /// An empty list asks for everything. `None` when nothing is left.
    pub fn next(&self, version: Version, items_per_message: Option<u32>) -> Option<Vec<Setting>> {
        let count = match (self.unread(version).next()?, self.method) {
            (_, Method::Everything) => 0,
            // The size of a request must be known before it can be kept (OCPP 2.0.1, B06).
            (Setting::ItemsPerMessage, _) | (_, Method::OneByOne) => 1,
            (_, Method::List) => items_per_message.map_or(usize::MAX, |items| items as usize),
        };
        Some(self.unread(version).take(count).collect())
    }

    pub fn answered(&mut self, version: Version, asked: &[Setting], answer: &Answer) {
        match (answer, asked, version) {
            (Answer::Timeout, ..) => {}
            // A charger with no such action has no other form of it either.
            (_, [], _) if answer.is_unsupported() => self.finish(&Setting::ALL),
            (_, [_], _) => self.finish(asked),
            (Answer::Result(_), _, Version::V16) => self.finish(&Setting::ALL),
            (Answer::Result(result), _, Version::V201) => {
                let items = result.get("getVariableResult").items().into_iter();
                let answered: Vec<_> =
                    items.filter_map(|item| Setting::named_in(version, item)).collect();
                self.finish(&answered);
                if !asked.iter().all(|setting| answered.contains(setting)) {
                    self.method = Method::OneByOne;
                }
            }
            (Answer::Error(..), [_, ..], Version::V16) => self.method = Method::Everything,
            (Answer::Error(..), ..) => self.method = Method::OneByOne,
        }
    }

    fn finish(&mut self, settings: &[Setting]) {
        self.done |= settings.iter().fold(0, |bits, &setting| bits | 1 << setting as u16);
    }

    fn unread(&self, version: Version) -> impl Iterator<Item = Setting> {
        let is_unread = move |&setting: &Setting| {
            setting.exists_in(version) && self.done & 1 << setting as u16 == 0
        };
        Setting::ALL.into_iter().filter(is_unread)
    }
}
