//! What every served page is wrapped in, and the files that it loads.

use std::{fmt::Display, sync::LazyLock};

use axum::{
    http::header,
    response::{Html, IntoResponse, Response},
};
use maud::{DOCTYPE, Markup, html};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{
    format::sentence,
    language::Language,
    parts::{BASE_STYLE, logo},
};
use crate::{
    api::{Problem, Result, request::extract::Name},
    store::digest,
};

const STYLES: [&str; 5] = [
    BASE_STYLE,
    include_str!("assets/controls.css"),
    include_str!("assets/dashboard.css"),
    include_str!("assets/driver.css"),
    include_str!("assets/statement.css"),
];
const SCRIPT: &str = include_str!("assets/live.js");
const ICON: &str = include_str!("assets/icon.svg");
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// Changes with the assets, so that browsers may keep them for good.
static ASSET_VERSION: LazyLock<String> =
    LazyLock::new(|| digest(&[&STYLES.concat(), SCRIPT, ICON].concat())[..12].to_owned());

pub type Page = Html<String>;

pub fn document(title: &str, class: &str, body: Markup) -> Page {
    document_in(Language::ENGLISH, title, class, body)
}

pub fn document_in(language: Language, title: &str, class: &str, body: Markup) -> Page {
    let asset = |name| format!("/assets/{name}?v={}", *ASSET_VERSION);
    let page = html! {
        (DOCTYPE)
        html lang=(language.code()) {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="robots" content="noindex";
                title { (title) " · wattbid" }
                link rel="icon" href=(asset("icon.svg"));
                link rel="stylesheet" href=(asset("style.css"));
                script type="module" src=(asset("live.js")) {}
            }
            body class=(class) data-offline=(language.text("offline")) data-no-answer=(language.text("no-answer")) {
                (body) p #toast role="status" {}
            }
        }
    };
    Html(page.into_string())
}

pub async fn asset(Name(name): Name) -> Result<impl IntoResponse> {
    let (media_type, text) = match &*name {
        "style.css" => ("text/css; charset=utf-8", STYLES.concat()),
        "live.js" => ("text/javascript; charset=utf-8", SCRIPT.to_owned()),
        "icon.svg" => ("image/svg+xml", ICON.to_owned()),
        _ => return Err(Problem::not_found("such file")),
    };
    Ok((
        [
            (header::CONTENT_TYPE, media_type),
            (header::CACHE_CONTROL, "max-age=31536000, immutable"),
        ],
        text,
    ))
}

/// Turns a [`Problem`] into a page. The script shows its text inside the form that caused it.
pub async fn explain(response: Response) -> Response {
    let Some(problem) = response.extensions().get::<Problem>() else { return response };
    let body = html! {
        main.narrow {
            (logo())
            section.card {
                h1 { "That did not work" }
                p #problem data-field=[&problem.field] data-complaint=(problem.complaint()) { (sentence(&problem.detail)) }
            }
        }
    };
    (problem.code(), document(problem.title, "", body)).into_response()
}

/// A path of these segments, whatever characters they hold.
pub fn path(segments: &[&dyn Display]) -> String {
    segments.iter().flat_map(|segment| ["/".to_owned(), escape(&segment.to_string())]).collect()
}

pub fn escape(text: &str) -> String {
    utf8_percent_encode(text, ESCAPED).to_string()
}

/// A form that posts. The script shows `done` once it has worked.
pub fn form(action: &str, class: &str, done: &str, fields: Markup) -> Markup {
    html! { form class=(class) method="post" action=(action) data-done=(done) { (fields) p.problem role="alert" data-keep {} } }
}

/// A button that posts. With a `question`, it asks first.
pub fn action(action: &str, label: &str, done: &str, question: Option<&str>) -> Markup {
    html! {
        form.action method="post" action=(action) data-done=(done) data-confirm=[question] {
            button.danger[question.is_some()] { (label) }
        }
    }
}

pub fn field(label: &str, control: Markup) -> Markup {
    html! { label.field { span { (label) } (control) } }
}

/// `tone` is a class of the style sheet.
pub fn badge(text: &str, tone: &str) -> Markup {
    html! { span class={ "badge " (tone) } { (text) } }
}
