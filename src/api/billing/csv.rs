//! Statements as CSV. The `amount` and `tax` of each driver's rows add up to their totals.

use axum::{
    http::header,
    response::{IntoResponse, Response},
};
use chrono::SecondsFormat;
use serde_json::json;

use super::{
    Month,
    seller::{self, Seller},
    statements::{Line, Search, Statement},
};
use crate::{
    api::{
        Problem, Result, SiteContext,
        request::{
            extract::Params,
            openapi::{Description, Part},
        },
    },
    input::csv_cell,
    units::{Money, Timestamp, decimals_of},
};

const COLUMNS: [&str; 19] = [
    "month",
    "seller",
    "seller_tax_id",
    "id_tag",
    "name",
    "kind",
    "session",
    "charger",
    "connector",
    "started",
    "ended",
    "meter_start_kwh",
    "meter_stop_kwh",
    "energy_kwh",
    "amount",
    "tax",
    "tax_rate",
    "currency",
    "remarks",
];
/// Without it, Excel does not read names as UTF-8.
const BYTE_ORDER_MARK: &str = "\u{feff}";

pub struct Csv(Month, Vec<u8>);

pub async fn export(site: SiteContext, Params(search): Params<Search>) -> Result<Csv> {
    let (statements, seller) = tokio::try_join!(search.run(&site), seller::load(&site))?;
    let mut writer = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .from_writer(Vec::from(BYTE_ORDER_MARK));
    writer.write_record(COLUMNS).map_err(Problem::internal)?;
    for statement in &statements {
        let rounding =
            ([statement.rounding, statement.tax_rounding()] != [Money::ZERO; 2]).then_some(None);
        for line in statement.lines.iter().map(Some).chain(rounding) {
            writer.write_record(row(&site, &seller, statement, line)).map_err(Problem::internal)?;
        }
    }
    Ok(Csv(search.month(&site), writer.into_inner().map_err(Problem::internal)?))
}

/// Without a `line`, the row of the statement's rounding.
fn row(
    site: &SiteContext,
    seller: &Seller,
    statement: &Statement,
    line: Option<&Line>,
) -> [String; COLUMNS.len()] {
    let text = |text: Option<&String>| text.map(|text| csv_cell(text).into_owned());
    let time = |time: Timestamp| time.local(site.zone()).to_rfc3339_opts(SecondsFormat::Secs, true);
    let kwh = |kwh: f64| format!("{kwh:.3}");
    let money = |money: Money| format!("{:.*}", decimals_of(&statement.currency), money.units());
    let remarks = |line: &Line| {
        let all =
            [line.uncertain.then_some("uncertain"), line.provisional.then_some("provisional")];
        all.into_iter().flatten().collect::<Vec<_>>().join(" ")
    };
    [
        Some(statement.month.to_string()),
        text(seller.name.as_ref()),
        text(seller.tax_id.as_ref()),
        text(statement.id_tag.as_ref()),
        text(statement.name.as_ref()),
        Some(if line.is_some() { "session" } else { "rounding" }.to_owned()),
        line.map(|line| line.session.to_string()),
        text(line.map(|line| &line.charger)),
        line.and_then(|line| line.connector).map(|connector| connector.to_string()),
        line.map(|line| time(line.started)),
        line.map(|line| time(line.ended)),
        line.and_then(|line| line.meter_start_kwh).map(kwh),
        line.and_then(|line| line.meter_stop_kwh).map(kwh),
        Some(kwh(line.map_or(0.0, |line| line.energy_kwh))),
        Some(money(line.map_or(statement.rounding, |line| line.amount))),
        Some(money(line.map_or_else(|| statement.tax_rounding(), |line| line.tax))),
        line.map(|line| line.tax_rate.to_string()),
        text(Some(&statement.currency)),
        line.map(remarks),
    ]
    .map(Option::unwrap_or_default)
}

impl IntoResponse for Csv {
    fn into_response(self) -> Response {
        let file = format!("attachment; filename=\"statements-{}.csv\"", self.0);
        let headers = [
            (header::CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
            (header::CONTENT_DISPOSITION, file),
        ];
        (headers, self.1).into_response()
    }
}

impl Part for Csv {
    fn describe(description: &mut Description) {
        let text = format!(
            "A header, then a row for each session and for each statement's rounding: {}.",
            COLUMNS.join(", ")
        );
        description.response("200", &text, Some(("text/csv", json!({ "type": "string" }))));
    }
}
