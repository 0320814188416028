use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use super::*;

/// Each message's id, with its variables.
fn messages(file: &str) -> BTreeMap<&str, BTreeSet<&str>> {
    let lines = file.lines().filter(|line| !line.starts_with('#'));
    let messages = lines.filter_map(|line| line.split_once(" = "));
    messages
        .map(|(id, text)| {
            (id, text.split("{ $").skip(1).filter_map(|rest| rest.split(' ').next()).collect())
        })
        .collect()
}

fn sources(folder: &Path) -> String {
    let read = |path: &Path| match path.extension() {
        None => sources(path),
        Some(kind) if kind == "rs" && !path.ends_with("tests.rs") => {
            fs::read_to_string(path).unwrap()
        }
        Some(_) => String::new(),
    };
    fs::read_dir(folder).unwrap().map(|entry| read(&entry.unwrap().path())).collect()
}

#[test]
fn every_language_has_every_message_with_the_same_variables() {
    for (code, _, file) in LANGUAGES {
        assert!(FluentResource::try_new(file.to_owned()).is_ok(), "{code}.ftl");
        assert_eq!(messages(file), messages(LANGUAGES[0].2), "{code}.ftl");
    }
}

#[test]
fn the_pages_ask_for_just_the_messages_that_there_are() {
    let code = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/web"));
    let known = messages(LANGUAGES[0].2);
    let numbered = |id: &str| id.ends_with(|last: char| last.is_ascii_digit());
    for id in known.keys().filter(|id| !numbered(id)) {
        assert!(code.contains(&format!("\"{id}\"")), "no page uses {id}");
    }
    let groups: BTreeSet<_> = known.keys().filter_map(|id| Some(id.split_once('-')?.0)).collect();
    let is_id = |text: &&str| {
        text.split_once('-').is_some_and(|(group, rest)| groups.contains(group) && !rest.is_empty())
            && text.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'-')
    };
    for id in code.split('"').filter(is_id) {
        assert!(known.contains_key(id), "en.ftl lacks {id}");
    }
}

#[test]
fn the_phones_most_wanted_language_that_we_have_is_chosen() {
    for (header, code) in [
        ("de-DE,de;q=0.9,en;q=0.8", "de"),
        ("pl, en;q=0.5, nl-BE; q=0.7", "nl"),
        ("FR-ca", "fr"),
        ("es-419, de", "es"),
        ("de;q=0, ja", "en"),
        ("*;q=x,,;,de;q=NaN", "en"),
        ("", "en"),
    ] {
        assert_eq!(Language::preferred(header).code(), code, "{header}");
    }
}

#[test]
fn a_value_is_never_read_as_a_message() {
    let text = Language::preferred("de").fill("statement-card", &[("card", "{ $card }")]);
    assert_eq!(text, "Karte { $card }");
}
