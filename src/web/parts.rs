//! Pieces of markup that pages and reports share.

use maud::{Markup, html};

pub const BASE_STYLE: &str = include_str!("assets/base.css");

pub fn logo() -> Markup {
    html! {
        span.logo {
            svg viewBox="0 0 24 24" aria-hidden="true" {
                rect width="24" height="24" rx="6" {}
                path d="M13.5 4 7 13.5h4.2L10.5 20 17 10.5h-4.2z" {}
            }
            "wattbid"
        }
    }
}

/// A headline figure. `tone` is `good`, `bad` or nothing.
pub fn tile(label: &str, figure: &str, note: &str, tone: &str) -> Markup {
    html! {
        div class={ "tile " (tone) } { dt { (label) } dd.figure { (figure) } dd.note { (note) } }
    }
}

pub fn card(title: &str, note: &str, body: Markup) -> Markup {
    html! {
        section.card {
            header { h2 { (title) } @if !note.is_empty() { p.note { (note) } } }
            (body)
        }
    }
}

/// A heading that starts with `#` is over numbers. The table scrolls sideways where it must.
pub fn table(label: &str, headings: &[&str], rows: Markup) -> Markup {
    html! {
        div.scroll role="region" aria-label=(label) tabindex="0" {
            table {
                thead { tr {
                    @for heading in headings {
                        th.number[heading.starts_with('#')] scope="col" { (heading.trim_start_matches('#')) }
                    }
                } }
                tbody { (rows) }
            }
        }
    }
}

/// Names, each beside its value.
pub fn facts<'a>(facts: impl IntoIterator<Item = (&'a str, String)>) -> Markup {
    html! { dl.facts { @for (name, value) in facts { div { dt { (name) } dd { (value) } } } } }
}
