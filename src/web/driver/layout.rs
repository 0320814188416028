//! The frame around each of the driver's pages, and the page that says what went wrong.

use axum::{
    extract::Request,
    http::StatusCode,
    middleware::Next,
    response::{IntoResponse, Response},
};
use maud::{Markup, html};

use crate::{
    api::Problem,
    web::{
        browser::language_of,
        format::sentence,
        language::Language,
        parts::logo,
        shell::{Page, document_in},
    },
};

/// `place` is the connector or the site.
pub fn screen(language: Language, place: &str, title: &str, live: bool, body: Markup) -> Page {
    let body = html! {
        main.narrow data-live[live] {
            header.top { (logo()) @if !place.is_empty() { span.place { (place) } } }
            h1 { (title) }
            (body)
        }
    };
    document_in(language, title, "driver", body)
}

/// A problem that [`explain`] tells in the driver's language. `id` is that of a message.
pub fn problem(status: StatusCode, id: &str) -> Problem {
    Problem::new(status, id)
}

/// Turns a [`Problem`] into a page. One from the layers below is in English, so in other
/// languages only its kind is told.
pub async fn explain(request: Request, next: Next) -> Response {
    let language = language_of(request.headers());
    let response = next.run(request).await;
    let Some(problem) = response.extensions().get::<Problem>() else { return response };
    let text = match (problem.code(), problem.field.as_deref()) {
        _ if language.has_message(problem.complaint()) => language.text(problem.complaint()),
        (_, Some("arrival" | "departure" | "leave")) => language.text("problem-time"),
        (StatusCode::TOO_MANY_REQUESTS, _) => language.text("problem-too-many"),
        (status, _) if status.is_server_error() => language.text("problem-unavailable"),
        _ if language.code() == "en" => sentence(&problem.detail),
        (_, Some(_)) => language.text("problem-invalid"),
        (_, None) => language.text("problem-other"),
    };
    let body = html! { section.card { p #problem data-field=[&problem.field] { (text) } } };
    (problem.code(), screen(language, "", &language.text("problem-title"), false, body))
        .into_response()
}
