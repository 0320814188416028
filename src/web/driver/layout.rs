//! The frame around each of the driver's pages.

use maud::{Markup, html};

use crate::web::{
    parts::logo,
    shell::{Page, document},
};

/// `place` is the connector or the site.
pub fn screen(place: &str, title: &str, live: bool, body: Markup) -> Page {
    let body = html! {
        main.narrow data-live[live] {
            header.top { (logo()) span.place { (place) } }
            h1 { (title) }
            (body)
        }
    };
    document(title, "driver", body)
}
