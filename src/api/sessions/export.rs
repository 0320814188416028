//! Sessions as CSV, for billing.

use axum::{
    body::Body,
    extract::State,
    http::header,
    response::{IntoResponse, Response},
};
use futures::{StreamExt, stream};
use serde_json::json;

use super::handlers::Search;
use crate::{
    api::{
        Problem, Result,
        request::{
            extract::Params,
            openapi::{Description, Part},
            paging::MAX_PAGE,
        },
    },
    gateway::Gateway,
    input::csv_cell,
    site::Session,
    store::{Stored, word},
    units::tidy,
};

const COLUMNS: [&str; 16] = [
    "site",
    "id",
    "charger",
    "connector",
    "transaction",
    "id_tag",
    "state",
    "started",
    "ended",
    "energy_wh",
    "amount",
    "currency",
    "standing",
    "stop_reason",
    "provisional",
    "flags",
];

pub struct Csv(Body);

/// Streams page after page, so that memory stays flat. A failure on the way aborts the download.
pub async fn sessions(
    State(gateway): State<Gateway>,
    Params(search): Params<Search>,
) -> Result<Csv> {
    let search = Search { limit: Some(MAX_PAGE), ..search };
    let (first, next) = page(&gateway, search).await?;
    let rest = stream::try_unfold((gateway, next), async |(gateway, search)| {
        let Some(search) = search else { return Ok(None) };
        let (rows, next) = page(&gateway, search).await.map_err(|problem| problem.detail)?;
        Ok::<_, String>(Some((rows, (gateway, next))))
    });
    let head = format!("{}\r\n", COLUMNS.join(",")).into_bytes();
    Ok(Csv(Body::from_stream(stream::iter([Ok(head), Ok(first)]).chain(rest))))
}

/// Its rows, and the search for the next page.
async fn page(gateway: &Gateway, search: Search) -> Result<(Vec<u8>, Option<Search>)> {
    let page = search.run(gateway).await?;
    let mut writer =
        csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    for stored in &page.items {
        let currency = gateway.site(&stored.site).map(|site| site.hub.site.currency.clone());
        writer
            .write_record(row(stored, &currency.unwrap_or_default()))
            .map_err(Problem::internal)?;
    }
    for session in &page.unreadable {
        let cell = |column| match column {
            "site" => csv_cell(&session.site).into_owned(),
            "id" => session.id.0.to_string(),
            "state" => "unreadable".to_owned(),
            _ => String::new(),
        };
        writer.write_record(COLUMNS.map(cell)).map_err(Problem::internal)?;
    }
    let rows = writer.into_inner().map_err(Problem::internal)?;
    Ok((rows, page.next.map(|next| Search { cursor: Some(next), ..search })))
}

fn row(
    Stored { site, item: session }: &Stored<Session>,
    currency: &str,
) -> [String; COLUMNS.len()] {
    let end = session.end.as_ref();
    let text = |text: &str| csv_cell(text).into_owned();
    [
        text(site),
        session.id.0.to_string(),
        text(&session.charger.0),
        session.connector.map(|connector| connector.to_string()).unwrap_or_default(),
        text(&session.transaction),
        text(session.id_tag.as_deref().unwrap_or_default()),
        (if session.is_open() { "active" } else { "ended" }).to_owned(),
        session.started.to_string(),
        end.map(|end| end.at.to_string()).unwrap_or_default(),
        tidy(session.energy().0).to_string(),
        session.bill.total().units().to_string(),
        text(currency),
        word(&session.bid_status),
        text(end.and_then(|end| end.reason.as_deref()).unwrap_or_default()),
        end.is_some_and(|end| end.provisional).to_string(),
        session.flags.iter().map(word).collect::<Vec<_>>().join(" "),
    ]
}

impl IntoResponse for Csv {
    fn into_response(self) -> Response {
        let headers = [
            (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
            (header::CONTENT_DISPOSITION, "attachment; filename=\"sessions.csv\""),
        ];
        (headers, self.0).into_response()
    }
}

impl Part for Csv {
    fn describe(description: &mut Description) {
        let text = format!("A header, then a row for each session: {}.", COLUMNS.join(", "));
        description.response("200", &text, Some(("text/csv", json!({ "type": "string" }))));
    }
}
