//! Every route of the API. One table makes both the router and its OpenAPI description.

use axum::{
    Json, Router,
    handler::Handler,
    http::{HeaderValue, StatusCode, header},
    middleware::{from_fn_with_state, map_response},
    response::Response,
    routing::{MethodFilter, MethodRouter, on},
};
use serde_json::{Value, json};

use super::{
    Problem,
    billing::{self, months, seller, statements},
    bookings::{assignments, quotes, reservations},
    chargers, drivers,
    request::{
        access::guard,
        openapi::{Description, Signature},
    },
    residents,
    sessions::{self, export},
    sites::{
        self, saving,
        signals::{self, GridPrice, Limit, Posted, SolarForecast, V2vOffer},
    },
    system::{service, tokens},
};
use crate::gateway::{Gateway, Role};

const ANYONE: Option<Role> = None;
const READER: Option<Role> = Some(Role::ReadOnly);
const ADMIN: Option<Role> = Some(Role::Admin);

/// The API, with `pages` beside it under the same headers.
pub fn router(gateway: Gateway, pages: Router<Gateway>) -> Router {
    table(Some(&gateway))
        .router
        .merge(pages)
        .fallback(async || Problem::not_found("such route; /openapi.json lists them"))
        .method_not_allowed_fallback(async || {
            Problem::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "the `Allow` header lists this route's methods",
            )
        })
        .layer(map_response(security_headers))
        .with_state(gateway)
}

pub fn description() -> Value {
    table(None).description.finish()
}

struct Table<'a> {
    /// Without one, the routes are only described.
    gateway: Option<&'a Gateway>,
    router: Router<Gateway>,
    description: Description,
    /// The group that routes are being added to.
    tag: &'static str,
}

#[rustfmt::skip]
fn table(gateway: Option<&Gateway>) -> Table<'_> {
    let mut api = Table { gateway, router: Router::new(), description: Description::new(), tag: "Gateway" };
    api.add("GET /healthz", ANYONE, service::health, "Check that chargers can connect");
    api.add("GET /openapi.json", ANYONE, openapi, "Describe the API");
    api.add("GET /metrics", READER, service::metrics, "Scrape the metrics");
    api.add("GET events", READER, service::events, "Follow events");
    api.add("GET log", READER, sites::log, "Search the log");
    api.add("POST reload", ADMIN, service::reload, "Reload the configuration");
    api.add("GET tokens", ADMIN, tokens::list, "List tokens");
    api.add("POST tokens", ADMIN, tokens::add, "Make a token");
    api.add("DELETE tokens/{name}", ADMIN, tokens::remove, "Withdraw a token");

    api.tag = "Sites";
    api.add("GET sites", READER, sites::list, "List sites");
    api.add("GET sites/{site}", READER, sites::status, "Show a site");
    api.add("GET sites/{site}/usage", READER, sites::usage, "List past usage");
    api.add("GET sites/{site}/saving", READER, saving::show, "Work out the saving");

    api.tag = "Sessions";
    api.add("GET sessions", READER, sessions::list, "List sessions");
    api.add("GET sessions.csv", READER, export::sessions, "Export sessions");
    api.add("GET sessions/totals", READER, sessions::totals, "Add up sessions");
    api.add("GET sites/{site}/sessions/{id}", READER, sessions::explain, "Explain a session");
    api.add("GET sites/{site}/sessions/{id}/ledger", READER, sessions::ledger, "List ledger entries");
    api.add("GET sites/{site}/sessions/{id}/samples", READER, sessions::samples, "List meter samples");
    api.add("POST sites/{site}/sessions/{id}/quotes", READER, quotes::for_session, "Quote for a session");
    api.add("PUT sites/{site}/sessions/{id}/bid", ADMIN, sessions::bid, "Bid for a session");
    api.add("PUT sites/{site}/sessions/{id}/boost", ADMIN, sessions::boost, "Boost a session");
    api.add("DELETE sites/{site}/sessions/{id}/boost", ADMIN, sessions::end_boost, "End a boost");
    api.add("POST sites/{site}/sessions/{id}/stop", ADMIN, sessions::stop, "Stop a session");

    api.tag = "Reservations";
    api.add("POST quotes", READER, quotes::for_arrival, "Quote for an arrival");
    api.add("POST sites/{site}/assignments", READER, assignments::recommend, "Recommend a bay");
    api.add("POST reservations", ADMIN, reservations::book, "Make a reservation");
    api.add("GET sites/{site}/reservations", READER, reservations::list, "List reservations");
    api.add("GET sites/{site}/reservations/{id}", READER, reservations::show, "Show a reservation");
    api.add("DELETE sites/{site}/reservations/{id}", ADMIN, reservations::cancel, "Cancel a reservation");

    api.tag = "Drivers";
    api.add("GET sites/{site}/tags", READER, drivers::tags, "List tags");
    api.add("PUT sites/{site}/tags/{id_tag}", ADMIN, drivers::put_tag, "Save a tag");
    api.add("DELETE sites/{site}/tags/{id_tag}", ADMIN, drivers::remove_tag, "Remove a tag");
    api.add("GET sites/{site}/permits", READER, drivers::permits, "List permits");
    api.add("PUT sites/{site}/permits/{id_tag}", ADMIN, drivers::put_permit, "Give a permit");
    api.add("DELETE sites/{site}/permits/{id_tag}", ADMIN, drivers::remove_permit, "Remove a permit");

    api.tag = "Residents";
    api.add("POST sites/{site}/tags/{id_tag}/link", ADMIN, residents::renew_link, "Make a phone link");
    api.add("DELETE sites/{site}/tags/{id_tag}/link", ADMIN, residents::remove_link, "Withdraw a phone link");
    api.add("GET sites/{site}/tags/{id_tag}/week", READER, residents::week, "Show a weekly plan");
    api.add("PUT sites/{site}/tags/{id_tag}/week", ADMIN, residents::put_week, "Save a weekly plan");
    api.add("DELETE sites/{site}/drivers/{id_tag}", ADMIN, residents::erase, "Erase a driver");

    api.tag = "Billing";
    api.add("GET sites/{site}/statements", READER, statements::list, "List statements");
    api.add("GET sites/{site}/statements.csv", READER, billing::csv::export, "Export statements");
    api.add("GET sites/{site}/seller", READER, seller::show, "Show the seller");
    api.add("PUT sites/{site}/seller", ADMIN, seller::put, "Save the seller");
    api.add("GET sites/{site}/months", READER, months::list, "List months");
    api.add("GET sites/{site}/months/saving", READER, months::show_saving, "Estimate a monthly saving");

    api.tag = "Grid";
    api.add_signals::<Limit>("limits");
    api.add_signals::<signals::ChargerLimit>("charger-limits");
    api.add("GET sites/{site}/dimming", READER, sites::dimming::show, "Show the dimming switch");
    api.add("PUT sites/{site}/dimming", ADMIN, sites::dimming::switch, "Switch dimming on or off");
    api.add_signals::<GridPrice>("prices");
    api.add_signals::<SolarForecast>("solar-forecasts");
    api.add_signals::<V2vOffer>("v2v-offers");
    api.add("POST sites/{site}/meter", ADMIN, signals::read_meter, "Report the site meter");

    api.tag = "Chargers";
    api.add("GET chargers", READER, chargers::list, "List chargers");
    api.add("GET chargers/{charger}", READER, chargers::inspect, "Inspect a charger");
    api.add("GET refused", READER, chargers::refused::list, "List refused chargers and tags");
    api.add("GET sites/{site}/chargers", READER, chargers::added::list, "List added chargers");
    api.add("PUT sites/{site}/chargers/{id}", ADMIN, chargers::added::put, "Save a charger");
    api.add("DELETE sites/{site}/chargers/{id}", ADMIN, chargers::added::remove, "Remove a charger");
    api.add("POST sites/{site}/chargers/{id}/release", ADMIN, chargers::added::release, "Release a removed charger");
    api.add("POST chargers/{charger}/start", ADMIN, chargers::operate::start, "Start a connector");
    api.add("POST chargers/{charger}/stop", ADMIN, chargers::operate::stop, "Stop a connector");
    api.add("POST chargers/{charger}/reset", ADMIN, chargers::operate::reset, "Reset a charger");
    api.add("POST chargers/{charger}/unlock", ADMIN, chargers::operate::unlock, "Unlock a connector");
    api.add("PUT chargers/{charger}/availability", ADMIN, chargers::operate::set_availability, "Set availability");
    api.add("GET chargers/{charger}/settings", ADMIN, chargers::settings::read, "Read settings");
    api.add("PUT chargers/{charger}/settings/{key}", ADMIN, chargers::settings::change, "Change a setting");
    api.add("POST chargers/{charger}/password", ADMIN, chargers::password::renew, "Send a new password");
    api.add("DELETE chargers/{charger}/password", ADMIN, chargers::password::forget, "Forget a changed password");
    api.add("POST chargers/{charger}/calls/{action}", ADMIN, chargers::call, "Send an OCPP call");
    api.add("POST chargers/{charger}/probe", ADMIN, chargers::probe, "Probe a charger");
    api.add("DELETE chargers/{charger}/quirks", ADMIN, chargers::forget_quirks, "Forget learned quirks");
    api.add("POST chargers/{charger}/trust", ADMIN, chargers::trust, "Trust a charger again");
    api
}

impl Table<'_> {
    /// A path that does not start with a slash lies under `/api/v1/`. The summary is also the operation's id.
    fn add<H, T: 'static, A>(&mut self, route: &str, role: Option<Role>, handler: H, summary: &str)
    where
        H: Handler<T, Gateway> + Signature<A>,
    {
        self.insert(route, role, summary, H::describe, &|filter| on(filter, handler.clone()));
    }

    /// It is not generic, so it is compiled once and not for each handler.
    fn insert(
        &mut self,
        route: &str,
        role: Option<Role>,
        summary: &str,
        signature: fn(&mut Description),
        handler: &dyn Fn(MethodFilter) -> MethodRouter<Gateway>,
    ) {
        let (method, path) = route.split_once(' ').expect("a route starts with its method");
        let path = if path.starts_with('/') { path.to_owned() } else { format!("/api/v1/{path}") };
        let Some(gateway) = self.gateway else {
            let words = summary.split(' ').filter(|word| !["a", "an", "the"].contains(word));
            let operation = json!({
                "tags": [self.tag],
                "summary": summary,
                "operationId": words.collect::<Vec<_>>().join("_").to_lowercase(),
                "security": role.map(|role| json!({ "token": [role] })).as_slice(),
            });
            return self.description.add(&method.to_lowercase(), &path, operation, signature);
        };
        let filter = match method {
            "GET" => MethodFilter::GET,
            "PUT" => MethodFilter::PUT,
            "DELETE" => MethodFilter::DELETE,
            _ => MethodFilter::POST,
        };
        let mut route = handler(filter);
        if let Some(role) = role {
            route = route.route_layer(from_fn_with_state((gateway.clone(), role), guard));
        }
        self.router = std::mem::take(&mut self.router).route(&path, route);
    }

    fn add_signals<T: Posted>(&mut self, name: &str) {
        let (path, noun) = (format!("sites/{{site}}/{name}"), T::NOUN);
        self.add(&format!("GET {path}"), READER, signals::list::<T>, &format!("List {noun}s"));
        self.add(&format!("POST {path}"), ADMIN, signals::add::<T>, &format!("Add {noun}s"));
        self.add(
            &format!("DELETE {path}/{{id}}"),
            ADMIN,
            signals::cancel::<T>,
            &format!("Cancel a {noun}"),
        );
    }
}

async fn openapi() -> Json<Value> {
    Json(description())
}

async fn security_headers(mut response: Response) -> Response {
    const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";
    for (name, value) in [
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "same-origin"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
