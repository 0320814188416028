//! How much energy, by when: the prices that a driver chooses from, and the bid that a choice makes.

use maud::{Markup, html};
use serde::Deserialize;

use super::departures::departures;
use crate::{
    api::{Problem, Result, SiteContext, require},
    market::{Kind, Offer},
    site::{BidInput, Command, Quote, Subject},
    units::{Money, Price, Span, Timestamp, WattHours},
    web::session::tax_percent,
    web::{
        format::Locale,
        shell::{escape, field},
    },
};

const AMOUNTS_KWH: [f64; 4] = [5.0, 10.0, 20.0, 40.0];
/// The range of a mid-sized car on one kWh.
const KM_PER_KWH: f64 = 6.0;
const KM_PER_MILE: f64 = 1.609;
/// While a driver makes up their mind, the time for charging runs down. An offer may shrink to this share.
const MIN_OFFER_SHARE: f64 = 0.95;
const CENT: i64 = 10_000;

/// What the driver has picked so far. It is the page's query.
#[derive(Deserialize)]
pub struct Picked {
    pub kwh: Option<f64>,
    /// A departure of their own.
    pub leave: Option<String>,
    /// For a booking.
    pub arrival: Option<String>,
    /// The price that they accepted had risen.
    #[serde(default)]
    pub risen: bool,
}

/// An amount of energy, priced for several departures.
pub struct Menu<'a> {
    site: &'a SiteContext,
    locale: Locale<'a>,
    picked: &'a Picked,
    from: Timestamp,
    /// What the car has already, and what it wants on top.
    taken: WattHours,
    more: WattHours,
    quotes: Vec<Quote>,
    /// The departure to start with.
    chosen: Option<Timestamp>,
}

/// What is being priced.
pub struct MenuRequest {
    pub subject: Subject,
    pub from: Timestamp,
    pub taken: WattHours,
    pub usual: WattHours,
    pub departure: Option<Timestamp>,
}

/// The posted form.
#[derive(Deserialize)]
pub struct Accepted {
    energy_wh: f64,
    /// A departure. With an offer, also its price, and the energy that the car will then have.
    choice: Option<String>,
    /// For sites that hold an auction in every slot.
    max_price: Option<f64>,
    budget: Option<f64>,
    pub kwh: f64,
    pub arrival: Option<String>,
    pub id_tag: Option<String>,
    pub key: Option<String>,
    /// A resident wants this as their plan for every day.
    #[serde(default)]
    pub every_time: bool,
}

impl<'a> Menu<'a> {
    pub async fn new(
        site: &'a SiteContext,
        locale: Locale<'a>,
        picked: &'a Picked,
        request: MenuRequest,
    ) -> Result<Self> {
        let MenuRequest { subject, from, taken, usual, departure } = request;
        let more = WattHours::from_kwh(picked.kwh.unwrap_or(usual.kwh().round().max(1.0)));
        require(more.0 > 0.0 && more.kwh() <= 1000.0, "kwh", "problem-amount")?;
        let own = picked.leave.as_ref().map(|text| locale.read_input("leave", text)).transpose()?;
        let chosen = own.or(departure.filter(|&at| at > from));
        let departures = departures(from, chosen, locale.zone);
        let bid_input = BidInput { energy: Some(taken + more), ..BidInput::default() };
        let quotes = site.ask(Command::Quote { subject, bid_input, departures }).await?;
        Ok(Self { site, locale, picked, from, taken, more, quotes, chosen })
    }

    /// `button` is the id of a message. `extra` goes into the form, above its button.
    pub fn draw(&self, action: &str, button: &str, extra: Markup) -> Markup {
        let (spec, locale) = (self.site.spec(), self.locale);
        html! {
            @if self.picked.risen { p.caution role="alert" { (locale.text("choose-changed")) } }
            (self.amounts())
            form.stack method="post" action=(action) {
                input type="hidden" name="kwh" value=(self.more.kwh());
                input type="hidden" name="energy_wh" value=((self.taken + self.more).0);
                fieldset.options {
                    legend { h2 { (locale.text("choose-time")) } }
                    @for quote in &self.quotes { (self.option(quote)) }
                }
                @if spec.mechanism == Kind::Auc2Charge {
                    div.fields {
                        (field(&locale.text("choose-max-price"), html! { input name="max_price" type="number" min="0" step="any" placeholder=(locale.language.short(spec.driver_price().0, 3)); }))
                        (field(&locale.text("choose-budget"), html! { input name="budget" type="number" min="0" step="any" placeholder=(locale.text("choose-no-limit")); }))
                    }
                }
                (extra)
                @if self.quotes.iter().any(|quote| quote.offer.is_some()) {
                    p.note { (locale.fill("choose-early", &[("price", &locale.price(spec.driver_price()))])) }
                }
                div.stack.close { p.problem role="alert" {} button.primary { (locale.text(button)) } }
                p.note { (locale.fill("choose-terms", &[("price", &locale.price(spec.driver_price()))])) }
                @let markup = spec.markup;
                @if markup != Default::default() {
                    p.note {
                        @if markup.margin.0 > 0.0 { (locale.fill("choose-margin", &[("price", &locale.price(markup.margin))])) " " }
                        @if markup.fee.0 > 0 { (locale.fill("choose-fee", &[("amount", &locale.money(markup.fee_with_tax()))])) " " }
                        @if markup.tax_rate > 0.0 { (locale.fill("choose-tax", &[("percent", &tax_percent(markup.tax_rate, locale))])) }
                    }
                }
            }
            details {
                summary { (locale.text("choose-other")) }
                form.fields action=(action) {
                    @if let Some(arrival) = &self.picked.arrival { input type="hidden" name="arrival" value=(arrival); }
                    div.wide { (field(&locale.text("choose-kwh"), html! { input name="kwh" type="number" min="0.1" max="1000" step="any" value=(self.more.kwh()) required; })) }
                    div.wide { (field(&locale.text("choose-leaving"), html! {
                        input name="leave" type="datetime-local" min=(locale.input(self.from + Span::minutes(5))) max=(locale.input(self.from + Span::days(6))) value=[&self.picked.leave];
                    })) }
                    button.wide { (locale.text("show-prices")) }
                }
            }
        }
    }

    fn amounts(&self) -> Markup {
        // The chosen amount takes the place of the nearest usual one.
        let (mut amounts, chosen) = (AMOUNTS_KWH, self.more.kwh());
        let distance = |amount: &f64| (amount / chosen).ln().abs();
        if let Some(nearest) = amounts.iter_mut().min_by(|a, b| distance(a).total_cmp(&distance(b)))
        {
            *nearest = chosen;
        }
        let kept = [("arrival", &self.picked.arrival), ("leave", &self.picked.leave)];
        let kept: String = kept
            .iter()
            .filter_map(|(name, value)| Some(format!("&{name}={}", escape(value.as_ref()?))))
            .collect();
        let language = self.locale.language;
        let in_miles = ["USD", "GBP"].contains(&&*self.site.spec().currency);
        let (per_kwh, unit) =
            if in_miles { (KM_PER_KWH / KM_PER_MILE, "mi") } else { (KM_PER_KWH, "km") };
        html! {
            section.stack.close {
                h2 { (language.text(if self.taken.kwh() >= 0.5 { "choose-more" } else { "choose-amount" })) }
                nav.amounts aria-label=(language.text("energy")) {
                    @for amount in amounts {
                        a href={ "?kwh=" (amount) (kept) } aria-current=[(amount == chosen).then_some("true")] {
                            strong { (language.short(amount, 1)) " kWh" }
                            span { "≈ " (language.number((amount * per_kwh / 5.0).round() * 5.0, 0)) " " (unit) }
                        }
                    }
                }
            }
        }
    }

    fn option(&self, quote: &Quote) -> Markup {
        let locale = self.locale;
        let full = self
            .quotes
            .iter()
            .filter_map(|quote| quote.offer.as_ref())
            .filter(|offer| self.is_full(offer))
            .map(shown_price);
        let (lowest, highest) = (full.clone().min(), full.max());
        let terms = quote
            .offer
            .as_ref()
            .map(|offer| format!(" {} {}", shown_price(offer).0, (self.taken + offer.energy).0));
        let choice = format!("{}{}", quote.departure, terms.unwrap_or_default());
        html! {
            label.option {
                input type="radio" name="choice" value=(choice) required checked[self.chosen == Some(quote.departure) && quote.connector_id.is_some()] disabled[quote.connector_id.is_none()];
                span {
                    strong { (locale.moment(quote.departure, self.from)) }
                    small { (locale.fill("choose-after", &[("duration", &locale.language.duration(quote.departure - self.from))])) }
                }
                span.cost {
                    @match &quote.offer {
                        _ if quote.connector_id.is_none() => small { (locale.text("choose-no-bay")) },
                        Some(offer) => {
                            strong { (locale.money(shown_price(offer))) }
                            @if !self.is_full(offer) { small.short { (locale.fill("choose-short", &[("energy", &locale.language.kwh(offer.energy))])) } }
                            @else if Some(shown_price(offer)) == lowest && lowest < highest { small.best { (locale.text("choose-lowest")) } }
                            @else { small { (locale.fill("for-energy", &[("energy", &locale.language.kwh(self.more))])) } }
                        }
                        None => {
                            strong { (locale.fill("up-to", &[("price", &locale.money(self.unpromised_price()))])) }
                            small { (locale.text("choose-unpromised")) }
                        }
                    }
                }
            }
        }
    }

    fn unpromised_price(&self) -> Money {
        let spec = self.site.spec();
        spec.driver_price().of(self.more) + spec.markup.fee_with_tax()
    }

    fn is_full(&self, offer: &Offer) -> bool {
        offer.energy >= self.more * 0.97
    }
}

impl Accepted {
    /// For a car that has `taken` this much by now.
    pub fn bid_input(&self, taken: WattHours) -> Result<BidInput> {
        let unclear = || Problem::invalid("choice", "problem-no-choice");
        let energy = WattHours(self.energy_wh);
        let words: Vec<_> = self.choice.iter().flat_map(|choice| choice.split(' ')).collect();
        let (departure, value, at_least) = match words[..] {
            [departure] => (departure, self.max_price.map(|price| Price(price).of(energy)), None),
            [departure, value, target] => {
                let (value, target) =
                    value.parse().ok().zip(target.parse().ok()).ok_or_else(unclear)?;
                let offered = (WattHours(target) - taken).max(WattHours::ZERO);
                (departure, Some(Money(value)), Some(offered * MIN_OFFER_SHARE))
            }
            _ => return Err(unclear()),
        };
        let departure = Some(departure.parse().map_err(|_| unclear())?);
        Ok(BidInput {
            energy: Some(energy),
            departure,
            value,
            at_least,
            budget: self.budget.map(Money::from_units),
            ..BidInput::default()
        })
    }
}

/// Rounded up, so that nobody pays more than they were shown.
pub fn shown_price(offer: &Offer) -> Money {
    Money((offer.price.total().0.max(0).saturating_add(CENT - 1)) / CENT * CENT)
}
