//! Booking ahead, at the best of several sites.

use std::cmp::Reverse;

use axum::{
    Json,
    extract::{FromRequestParts, State},
    http::{StatusCode, request::Parts},
    response::{IntoResponse, Response},
};
use futures::future::try_join_all;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::quotes::{connector_id, named_sites};
use crate::{
    api::{
        Problem, Result, SiteContext,
        request::{
            extract::{Body, Id, Params},
            openapi::{Description, Part},
            paging::{Page, Paging, by_number},
        },
        require,
        sessions::bid::Bid,
    },
    feeds::json::{Loss, MergedBid, Offer},
    gateway::{Gateway, Operator},
    market::CarId,
    site::{BidInput, Booking, BookingState, Command, ConnectorId, Quote, Subject},
    store::digest,
    units::{Money, Timestamp},
};

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReservationRequest {
    /// The card that the driver will start with.
    id_tag: String,
    /// Now, unless given.
    arrival: Option<Timestamp>,
    #[serde(default)]
    bid: Bid,
    /// Up to 16, of which the one that leaves the driver best off is booked. A gateway with one site needs none.
    #[serde(default)]
    sites: Vec<Choice>,
}

/// An acceptable site.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Choice {
    site: String,
    /// What the energy is worth to the driver there, in place of the bid's value.
    value: Option<f64>,
    /// Without it, the site picks a free connector.
    charger: Option<String>,
    /// 1, unless given.
    connector: Option<u32>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Reservation {
    site: String,
    id: u64,
    id_tag: String,
    state: BookingState,
    charger: Option<String>,
    connector: Option<u32>,
    arrival: Timestamp,
    bid: MergedBid,
    promise: Option<Offer>,
    loss: Option<Loss>,
    /// The session of the car that came.
    session: Option<u64>,
}

pub struct IdempotencyKey(Option<String>);

/// 201 for a new booking. A repeat, or a bid that lost, is 200.
pub struct Decided(StatusCode, Reservation);

struct Candidate {
    site: SiteContext,
    connector_id: Option<ConnectorId>,
    bid_input: BidInput,
}

pub async fn book(
    State(gateway): State<Gateway>,
    operator: Operator,
    IdempotencyKey(given): IdempotencyKey,
    Body(request): Body<ReservationRequest>,
) -> Result<Decided> {
    let candidates = request.candidates(&gateway)?;
    let content = digest(&serde_json::to_string(&request).map_err(Problem::internal)?);
    let name = given.as_deref().map_or(content.clone(), digest);
    let earlier = bookings_named(&candidates, &name).await?;
    if earlier.iter().any(|(_, booking)| !booking.key.contains(&format!(":{content}:"))) {
        return Err(Problem::invalid("Idempotency-Key", "was used for a different request"));
    }
    // Without a key of the client's own, a booking that came to nothing may be asked for afresh.
    let repeat = earlier
        .iter()
        .find(|(_, booking)| is_active(booking))
        .or(earlier.last().filter(|_| given.is_some()));
    if let Some((site, booking)) = repeat {
        return Ok(Decided(StatusCode::OK, Reservation::new(site, booking)));
    }
    let attempt = earlier.iter().map(|(_, booking)| booking.id.0).max().unwrap_or_default();
    let key = format!("{name}:{content}:{attempt}");
    let ranked = ranked(&candidates, request.arrival).await?;
    // A copy of this request may have booked meanwhile, and so have raised the best site's quote.
    if let Some(kept) = cancel_duplicates(&candidates, &name).await? {
        return Ok(Decided(StatusCode::OK, kept));
    }
    let mut lost = None;
    for Candidate { site, connector_id, bid_input } in ranked {
        let (id_tag, connector_id, bid_input) =
            (request.id_tag.clone(), connector_id.clone(), bid_input.clone());
        let what = format!("Book for card {id_tag:.255}");
        let command = Command::Book {
            key: key.clone(),
            id_tag,
            arrival: request.arrival,
            connector_id,
            bid_input,
            owner: None,
        };
        let booking: Booking = site.command_as(&operator, "book", what, command).await?;
        if is_active(&booking) {
            let kept = cancel_duplicates(&candidates, &name).await?;
            return Ok(Decided(
                StatusCode::CREATED,
                kept.unwrap_or_else(|| Reservation::new(site, &booking)),
            ));
        }
        lost.get_or_insert_with(|| Reservation::new(site, &booking));
    }
    lost.map(|lost| Decided(StatusCode::OK, lost))
        .ok_or_else(|| Problem::internal("no site was asked"))
}

pub async fn list(
    site: SiteContext,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<Reservation>>> {
    let bookings = site.bookings().await?;
    paging.cut(bookings.iter().map(|booking| Reservation::new(&site, booking)), |shown| {
        by_number(shown.id.cast_signed())
    })
}

pub async fn show(site: SiteContext, Id(id): Id) -> Result<Json<Reservation>> {
    Ok(Json(Reservation::new(&site, &find(&site, id).await?)))
}

pub async fn cancel(
    site: SiteContext,
    operator: Operator,
    Id(id): Id,
) -> Result<Json<Reservation>> {
    let what = format!("Cancel reservation {}", id.0);
    let booking =
        site.command_as(&operator, "cancel_booking", what, Command::CancelBooking(id)).await?;
    Ok(Json(Reservation::new(&site, &booking)))
}

async fn find(site: &SiteContext, id: CarId) -> Result<Booking> {
    let booking = site.bookings().await?.into_iter().find(|booking| booking.id == id);
    booking.ok_or_else(|| Problem::not_found(format!("reservation {}", id.0)))
}

fn is_active(booking: &Booking) -> bool {
    !matches!(booking.state, BookingState::Lost | BookingState::Cancelled | BookingState::NoShow)
}

impl ReservationRequest {
    fn candidates(&self, gateway: &Gateway) -> Result<Vec<Candidate>> {
        let sites = named_sites(gateway, self.sites.iter().map(|choice| &*choice.site).collect())?;
        let candidate = |(index, site): (usize, SiteContext)| {
            let bid_input = BidInput::from(&self.bid);
            let Some(choice) = self.sites.get(index) else {
                return Ok(Candidate { site, connector_id: None, bid_input });
            };
            let checked = || {
                require(
                    self.sites[..index].iter().all(|other| other.site != choice.site),
                    "site",
                    "is named twice",
                )?;
                let value = choice.value.map(Money::from_units);
                BidInput { value, ..BidInput::default() }.check(site.now())?;
                Ok((connector_id(&site, choice.charger.as_deref(), choice.connector)?, value))
            };
            let (connector_id, value) =
                checked().map_err(|problem: Problem| problem.within(&format!("sites[{index}]")))?;
            Ok(Candidate {
                site,
                connector_id,
                bid_input: BidInput { value: value.or(bid_input.value), ..bid_input },
            })
        };
        sites.into_iter().enumerate().map(candidate).collect()
    }
}

/// In the order of the candidates.
async fn bookings_named<'a>(
    candidates: &'a [Candidate],
    name: &str,
) -> Result<Vec<(&'a SiteContext, Booking)>> {
    let all = try_join_all(candidates.iter().map(|candidate| candidate.site.bookings())).await?;
    let all = candidates.iter().zip(all).flat_map(|(candidate, bookings)| {
        bookings.into_iter().map(|booking| (&candidate.site, booking))
    });
    Ok(all
        .filter(|(_, booking)| {
            booking.key.strip_prefix(name).is_some_and(|rest| rest.starts_with(':'))
        })
        .collect())
}

/// Best first, by how far the driver's value at each site exceeds its quote.
async fn ranked(candidates: &[Candidate], at: Option<Timestamp>) -> Result<Vec<&Candidate>> {
    for Candidate { site, bid_input, .. } in candidates {
        bid_input
            .check(at.map_or(site.now(), |at| at.max(site.now())))
            .map_err(|refusal| Problem::from(refusal).within("bid"))?;
    }
    if let [only] = candidates {
        return Ok(vec![only]);
    }
    let quotes = candidates.iter().map(|Candidate { site, connector_id, bid_input }| {
        let subject = Subject::Arrival { at, connector_id: connector_id.clone() };
        site.ask::<Vec<Quote>>(Command::Quote {
            subject,
            bid_input: bid_input.clone(),
            departures: Vec::new(),
        })
    });
    let mut ranked: Vec<_> = candidates.iter().zip(try_join_all(quotes).await?).collect();
    ranked.sort_by_key(|(Candidate { site, bid_input, .. }, quotes)| {
        Reverse(quotes.first().and_then(|quote| quote.offer.as_ref()).map(|offer| {
            let price = offer.price.total();
            match bid_input.value {
                Some(value) => (
                    0,
                    value
                        * (offer.energy / bid_input.energy.unwrap_or(site.spec().default_energy))
                            .min(1.0)
                        - price,
                ),
                // A driver who names no value wants the energy, and then the lowest price.
                None => (offer.energy.0 as i64, Money::ZERO - price),
            }
        }))
    });
    Ok(ranked.into_iter().map(|(candidate, _)| candidate).collect())
}

/// Two copies of a request that run at once may book at different sites. Whichever copy ends
/// last sees both bookings, and every copy would keep the same one. A single site sees to this itself.
async fn cancel_duplicates(candidates: &[Candidate], name: &str) -> Result<Option<Reservation>> {
    if candidates.len() == 1 {
        return Ok(None);
    }
    let mut standing = bookings_named(candidates, name)
        .await?
        .into_iter()
        .filter(|(_, booking)| is_active(booking));
    let kept = standing.next();
    for (site, duplicate) in standing {
        site.ask::<Booking>(Command::CancelBooking(duplicate.id)).await?;
    }
    Ok(kept.map(|(site, booking)| Reservation::new(site, &booking)))
}

impl Reservation {
    fn new(site: &SiteContext, booking: &Booking) -> Self {
        Self {
            site: site.id().to_owned(),
            id: booking.id.0,
            id_tag: booking.id_tag.clone(),
            state: booking.state,
            charger: booking
                .connector_id
                .as_ref()
                .map(|connector_id| connector_id.charger.to_string()),
            connector: booking.connector_id.as_ref().map(|connector_id| connector_id.connector),
            arrival: booking.request.arrival,
            bid: MergedBid::new(&booking.request, &booking.worth),
            promise: booking.promise.as_ref().map(|promise| (&promise.offer).into()),
            loss: booking.loss.map(Loss::from),
            session: booking.session.map(|id| id.0),
        }
    }
}

impl<S: Send + Sync> FromRequestParts<S> for IdempotencyKey {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let key = parts
            .headers
            .get("idempotency-key")
            .map(|key| key.to_str().unwrap_or_default().to_owned());
        require(
            key.as_ref().is_none_or(|key| (1..=255).contains(&key.len())),
            "Idempotency-Key",
            "must have 1 to 255 ASCII characters",
        )?;
        Ok(Self(key))
    }
}

impl IntoResponse for Decided {
    fn into_response(self) -> Response {
        (self.0, Json(self.1)).into_response()
    }
}

impl Part for IdempotencyKey {
    fn describe(description: &mut Description) {
        description.parameter(json!({
            "name": "Idempotency-Key",
            "in": "header",
            "description": "A repeat with the same key gets the first request's reservation. Without it, the same body counts as a repeat while its reservation stands.",
            "schema": { "type": "string", "minLength": 1, "maxLength": 255 },
        }));
    }
}

impl Part for Decided {
    fn describe(description: &mut Description) {
        description.json::<Reservation>(StatusCode::CREATED, "Booked.");
        description
            .json::<Reservation>(StatusCode::OK, "A repeat, or a bid that lost: see `state`.");
    }
}
