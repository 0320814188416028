//! Quotes: prices that bind nobody.

use axum::{Json, extract::State};
use futures::future::try_join_all;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    api::{
        Problem, Result, SiteContext,
        request::extract::{Body, Id},
        require,
    },
    feeds::json::Offer,
    gateway::Gateway,
    site::{self, BidInput, Command, ConnectorId, Subject},
    units::{Timestamp, WattHours},
};

const MAX_SITES: usize = 16;
const MAX_DEPARTURES: usize = 12;

/// What a plugged-in car might ask for. A price never depends on the driver's value, so there is none.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SessionEnquiry {
    /// Over the whole stay.
    energy_kwh: Option<f64>,
    /// Up to 12. Without any, the departure of the bid in force.
    #[serde(default)]
    departures: Vec<Timestamp>,
}

/// What a car that is yet to come might ask for.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ArrivalEnquiry {
    /// Up to 16. A gateway with one site needs none.
    #[serde(default)]
    sites: Vec<Spot>,
    /// Now, unless given.
    arrival: Option<Timestamp>,
    energy_kwh: Option<f64>,
    /// Up to 12. Without any, the site's default stay.
    #[serde(default)]
    departures: Vec<Timestamp>,
}

/// A site, or one of its connectors.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Spot {
    site: String,
    /// Without it, the site picks a free connector.
    charger: Option<String>,
    /// 1, unless given.
    connector: Option<u32>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Quotes {
    /// One for each site and departure.
    items: Vec<Quote>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Quote {
    site: String,
    departure: Timestamp,
    /// Null when no connector is free.
    charger: Option<String>,
    connector: Option<u32>,
    /// The fullest offer that is on time. Null if nothing can be promised.
    offer: Option<Offer>,
    /// What a kWh costs without a promise, with the margin and tax. A driver who accepts the offer and
    /// then leaves or asks for an earlier time pays what a bid for that time would have cost, and at most this.
    standard_price: f64,
    /// The fee for the session, with tax. The offer's price includes it.
    session_fee: f64,
    currency: String,
}

pub async fn for_session(
    site: SiteContext,
    Id(id): Id,
    Body(enquiry): Body<SessionEnquiry>,
) -> Result<Json<Quotes>> {
    let items = ask(&site, Subject::Session(id), enquiry.energy_kwh, &enquiry.departures).await?;
    Ok(Json(Quotes { items }))
}

pub async fn for_arrival(
    State(gateway): State<Gateway>,
    Body(enquiry): Body<ArrivalEnquiry>,
) -> Result<Json<Quotes>> {
    let sites = named_sites(&gateway, enquiry.sites.iter().map(|spot| &*spot.site).collect())?;
    let quotes = sites.iter().enumerate().map(async |(index, site)| {
        let spot = enquiry.sites.get(index);
        let connector_id = connector_id(
            site,
            spot.and_then(|spot| spot.charger.as_deref()),
            spot.and_then(|spot| spot.connector),
        );
        let connector_id =
            connector_id.map_err(|problem| problem.within(&format!("sites[{index}]")))?;
        ask(
            site,
            Subject::Arrival { at: enquiry.arrival, connector_id },
            enquiry.energy_kwh,
            &enquiry.departures,
        )
        .await
    });
    Ok(Json(Quotes { items: try_join_all(quotes).await?.into_iter().flatten().collect() }))
}

/// The sites of a request's `sites`, or the gateway's only one.
pub fn named_sites(gateway: &Gateway, named: Vec<&str>) -> Result<Vec<SiteContext>> {
    if named.is_empty() {
        require(gateway.settings().sites.len() == 1, "sites", "must name at least one site")?;
        return Ok(SiteContext::all(gateway));
    }
    require(named.len() <= MAX_SITES, "sites", "may have at most 16 entries")?;
    let site = |(index, site)| {
        SiteContext::of_site(gateway, site)
            .map_err(|problem| Problem::invalid(&format!("sites[{index}].site"), problem.detail))
    };
    named.into_iter().enumerate().map(site).collect()
}

pub fn connector_id(
    site: &SiteContext,
    charger: Option<&str>,
    connector: Option<u32>,
) -> Result<Option<ConnectorId>> {
    let Some(charger) = charger else {
        return require(connector.is_none(), "charger", "is required with a connector")
            .map(|()| None);
    };
    require(site.settings().chargers.contains_key(charger), "charger", "is not one of the site's")?;
    let connector = connector.unwrap_or(1);
    require((1..=site::MAX_CONNECTORS).contains(&connector), "connector", "must be from 1 to 32")?;
    Ok(Some(ConnectorId { charger: charger.into(), connector }))
}

async fn ask(
    site: &SiteContext,
    subject: Subject,
    energy_kwh: Option<f64>,
    departures: &[Timestamp],
) -> Result<Vec<Quote>> {
    require(departures.len() <= MAX_DEPARTURES, "departures", "may have at most 12 entries")?;
    let arrival = if let Subject::Arrival { at: Some(at), .. } = subject {
        at.max(site.now())
    } else {
        site.now()
    };
    for (index, &departure) in departures.iter().enumerate() {
        let checked = BidInput { departure: Some(departure), ..BidInput::default() }.check(arrival);
        checked.map_err(|refusal| {
            Problem::invalid(&format!("departures[{index}]"), Problem::from(refusal).complaint())
        })?;
    }
    let bid_input = BidInput { energy: energy_kwh.map(WattHours::from_kwh), ..BidInput::default() };
    let quotes: Vec<site::Quote> =
        site.ask(Command::Quote { subject, bid_input, departures: departures.to_vec() }).await?;
    Ok(quotes.iter().map(|quote| Quote::new(site, quote)).collect())
}

impl Quote {
    fn new(site: &SiteContext, quote: &site::Quote) -> Self {
        Self {
            site: site.id().to_owned(),
            departure: quote.departure,
            charger: quote
                .connector_id
                .as_ref()
                .map(|connector_id| connector_id.charger.to_string()),
            connector: quote.connector_id.as_ref().map(|connector_id| connector_id.connector),
            offer: quote.offer.as_ref().map(Offer::from),
            standard_price: site.spec().driver_price().0,
            session_fee: site.spec().markup.fee_with_tax().units(),
            currency: site.spec().currency.clone(),
        }
    }
}
