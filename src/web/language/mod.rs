//! A reader's language: its words, from the Fluent files beside this one, and its way of writing numbers.

mod region;
#[cfg(test)]
mod tests;

use std::sync::LazyLock;

use fluent_bundle::{FluentArgs, FluentResource, concurrent::FluentBundle};
use unic_langid::LanguageIdentifier;

pub use region::{Region, Symbol};

/// Each language's code, its own name for itself, and its messages. English is the first.
pub const LANGUAGES: [(&str, &str, &str); 5] = [
    ("en", "English", include_str!("en.ftl")),
    ("de", "Deutsch", include_str!("de.ftl")),
    ("fr", "Français", include_str!("fr.ftl")),
    ("nl", "Nederlands", include_str!("nl.ftl")),
    ("es", "Español", include_str!("es.ftl")),
];
/// Browsers send a handful.
const MAX_PREFERENCES: usize = 32;

static BUNDLES: LazyLock<[FluentBundle<FluentResource>; LANGUAGES.len()]> = LazyLock::new(|| {
    LANGUAGES.map(|(code, _, text)| {
        let mut bundle = FluentBundle::new_concurrent(code.parse().into_iter().collect());
        // All five are written from left to right, so they need no marks of direction.
        bundle.set_use_isolating(false);
        let resource = FluentResource::try_new(text.to_owned());
        bundle.add_resource_overriding(resource.unwrap_or_else(|(readable, _)| readable));
        bundle
    })
});

#[derive(Debug, Clone, Copy)]
pub struct Language {
    /// Its place in [`LANGUAGES`].
    index: usize,
    pub region: Region,
}

impl Language {
    /// The language of the dashboard and the reports.
    pub const ENGLISH: Self = Self { index: 0, region: Region::PLAIN };

    /// The best match for an `Accept-Language` header, or English if there is none.
    pub fn preferred(header: &str) -> Self {
        let weighed = |item: &str| {
            let (tag, weight) = item.split_once(';').unwrap_or((item, "q=1"));
            let weight: f32 = weight.trim().strip_prefix("q=")?.parse().ok()?;
            Some((weight, Self::of_tag(tag.trim())?)).filter(|_| weight > 0.0)
        };
        let known = header.split(',').take(MAX_PREFERENCES).filter_map(weighed);
        let best = known.reduce(|best, next| if next.0 > best.0 { next } else { best });
        best.map_or(Self::ENGLISH, |(_, language)| language)
    }

    /// From a tag such as `de` or `de-CH`.
    pub fn of_tag(tag: &str) -> Option<Self> {
        let tag: LanguageIdentifier = tag.parse().ok()?;
        let code = tag.language.as_str();
        let index = LANGUAGES.iter().position(|language| language.0 == code)?;
        let country = tag.region.as_ref().map_or("", |region| region.as_str());
        Some(Self { index, region: Region::of(code, country) })
    }

    pub fn code(self) -> &'static str {
        LANGUAGES[self.index].0
    }

    pub fn has_message(self, id: &str) -> bool {
        BUNDLES[self.index].has_message(id)
    }

    pub fn text(self, id: &str) -> String {
        self.fill(id, &[])
    }

    /// The message with these values for its variables. It is plain text, and never markup.
    pub fn fill(self, id: &str, values: &[(&str, &str)]) -> String {
        let bundle = &BUNDLES[self.index];
        let Some(pattern) = bundle.get_message(id).and_then(|message| message.value()) else {
            return id.to_owned();
        };
        let values: FluentArgs = values.iter().copied().collect();
        bundle.format_pattern(pattern, Some(&values), &mut Vec::new()).into_owned()
    }
}
