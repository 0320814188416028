//! A site's alerts, security events and audit trail.

use maud::html;
use serde::Deserialize;

use super::frame::{Frame, Heading, empty};
use crate::{
    api::{Result, request::extract::Params},
    site::{LogEntry, Topic},
    store::{LogFilter, word},
    web::{
        format::capital,
        shell::{Page, badge, escape},
    },
};

const PAGE: usize = 100;
const VIEWS: [(&str, Option<Topic>); 5] = [
    ("All", None),
    ("Alerts", Some(Topic::Alert)),
    ("Commands", Some(Topic::Audit)),
    ("Security", Some(Topic::Security)),
    ("Chargers", Some(Topic::Charger)),
];

#[derive(Deserialize)]
pub struct Filter {
    topic: Option<Topic>,
    cursor: Option<String>,
}

pub async fn page(frame: Frame, Params(Filter { topic, cursor }): Params<Filter>) -> Result<Page> {
    let topics =
        topic.into_iter().chain((topic == Some(Topic::Alert)).then_some(Topic::Cleared)).collect();
    let filter =
        LogFilter { site: Some(frame.site.id().to_owned()), topics, ..LogFilter::default() };
    let page = frame.site.gateway.store().log(&filter, cursor.as_deref(), PAGE).await?;
    let link = |topic: Option<Topic>| format!("?topic={}", word(&topic));
    let tools = html! {
        nav.chips aria-label="Topics" {
            @for (name, view) in VIEWS { a href=(link(view)) aria-current=[(view == topic).then_some("true")] { (name) } }
        }
    };
    let body = html! {
        section.card {
            @if page.items.is_empty() { (empty("Nothing has been logged.")) }
            ul.log {
                @for entry in page.items.iter().map(|stored| &stored.item) {
                    li {
                        span.note { (frame.locale().format(entry.at, "%-d %b, %H:%M:%S")) }
                        span { (label(entry.topic)) }
                        (sentence(entry))
                    }
                }
            }
            @if let Some(next) = &page.next { p { a href={ (link(topic)) "&cursor=" (escape(next)) } { "Older entries" } } }
        }
    };
    Ok(frame.page(Heading { tools, live: cursor.is_none(), ..Heading::tab("Log") }, body))
}

/// The subject of a command is whoever gave it.
fn sentence(entry: &LogEntry) -> maud::Markup {
    let LogEntry { topic, subject, message, .. } = entry;
    html! {
        @match topic {
            _ if subject.is_empty() => p { (message) },
            Topic::Audit if subject == "driver" => p { (message) span.note { " · by a driver" } },
            Topic::Audit => p { (message) span.note { " · by token “" (subject) "”" } },
            _ => p { strong { (subject) ":" } " " (message) },
        }
    }
}

fn label(topic: Topic) -> maud::Markup {
    let tone = match topic {
        Topic::Alert => "limit",
        Topic::Cleared => "load",
        Topic::Audit => "plan",
        Topic::Security => "solar",
        Topic::Charger => "faint",
    };
    badge(&capital(&word(&topic)), tone)
}
