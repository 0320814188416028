//! Adding, changing and removing a charger.

use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use serde::Deserialize;

use super::{
    keys::{Fields, OTHER, PHASES, to_fields, to_keys},
    setup,
};
use crate::{
    api::{
        Problem, Result,
        chargers::added::{self, ChargerKeys, Saved},
        request::{
            access::permit,
            extract::{Body, Name, Params},
        },
        require,
    },
    gateway::Role,
    store::StoredCharger,
    web::{
        browser::{Browser, Form},
        dashboard::frame::{Frame, Heading},
        parts::card,
        shell::{Page, action, field, form},
    },
};

#[derive(Deserialize)]
pub struct Suggestion {
    id: Option<String>,
}

/// It starts from the charger that was added at this site before, since most sites have one model.
pub async fn new(frame: Frame, Params(Suggestion { id }): Params<Suggestion>) -> Result<Page> {
    permit(&frame.operator, Role::Admin)?;
    let settings = frame.site.gateway.settings();
    let alike = settings.added.iter().rfind(|added| added.stored.site == frame.site.id());
    let mut fields = alike.map(|added| to_fields(&added.stored.keys)).unwrap_or_default();
    fields.retain(|key, _| ["max_amps", "connectors"].contains(&key.as_str()));
    fields.extend(id.map(|id| ("id".to_owned(), id)));
    let body = html! { section.card.form { (charger_form(&frame, &fields, true)) } };
    Ok(subpage(&frame, "Add a charger", html! {}, body))
}

pub async fn add(frame: Frame, browser: Browser, Form(fields): Form<Fields>) -> Result<Response> {
    let id = fields.get("id").map_or("", |id| id.trim()).to_owned();
    require(!id.is_empty(), "id", "is required")?;
    let taken = frame.site.gateway.site_of(&id).is_some()
        || added::stored(&frame.site, &id).await?.is_some();
    require(!taken, "id", "another charger has it")?;
    submit(&frame, &browser, id, &fields, None).await
}

pub async fn page(frame: Frame, Name(id): Name) -> Result<Page> {
    permit(&frame.operator, Role::Admin)?;
    let fields = to_fields(&stored(&frame, &id).await?.keys);
    let question = "Remove this charger? It can no longer connect. Its sessions are kept.";
    let remove = frame.link(&[&"chargers", &id, &"remove"]);
    let tools = action(&remove, "Remove", "The charger is removed.", Some(question));
    let body = html! { section.card.form { (charger_form(&frame, &fields, false)) } };
    Ok(subpage(&frame, &format!("Change {id}"), tools, body))
}

pub async fn save(
    frame: Frame,
    browser: Browser,
    Name(id): Name,
    Form(fields): Form<Fields>,
) -> Result<Response> {
    let before = stored(&frame, &id).await?;
    submit(&frame, &browser, id, &fields, Some(&before)).await
}

pub async fn remove(frame: Frame, id: Name) -> Result<Redirect> {
    let back = frame.back_to(&[&"chargers"]);
    added::remove(frame.site, frame.operator, id).await.map(|_| back)
}

pub async fn release(frame: Frame, id: Name) -> Result<Redirect> {
    let back = frame.back_to(&[&"chargers"]);
    added::release(frame.site, frame.operator, id).await.map(|_| back)
}

async fn stored(frame: &Frame, id: &str) -> Result<StoredCharger> {
    let missing =
        "such charger among those added here; the others are changed in the configuration file";
    added::stored(&frame.site, id).await?.ok_or_else(|| Problem::not_found(missing))
}

async fn submit(
    frame: &Frame,
    browser: &Browser,
    id: String,
    fields: &Fields,
    before: Option<&StoredCharger>,
) -> Result<Response> {
    let mut keys = to_keys(fields)?;
    match (fields.get("password"), fields.get("login").map(String::as_str)) {
        (Some(_), Some(_)) => {
            return Err(Problem::invalid(
                "password",
                "leave it empty, or choose the first option under Logs in",
            ));
        }
        (Some(password), None) => keys.insert("password".to_owned(), password.as_str().into()),
        (None, Some(login)) => keys.insert("password".to_owned(), (login != "none").into()),
        (None, None) => None,
    };
    // The form does not show a CPMS's password, so it stays as long as the CPMS does.
    if let Some(before) =
        before.filter(|before| before.keys.get("upstream") == keys.get("upstream"))
        && let Some(password) = before.keys.get("upstream_password")
    {
        keys.entry("upstream_password").or_insert_with(|| password.clone());
    }
    let (site, operator) = (frame.site.clone(), frame.operator.clone());
    let Saved(_, saved) =
        added::put(site, operator, Name(id.clone()), Body(ChargerKeys(keys))).await?;
    let Some(password) = saved.password else {
        return Ok(frame.back_to(&[&"chargers", &id]).into_response());
    };
    let body = card(
        "Enter these in the charger",
        "",
        html! {
            h3 { "OCPP server" }
            (setup::address(frame, browser, Some(&id)))
            h3 { "Charger id, and user name" }
            p { code.copy { (id) } }
            h3 { "Password (authorization key)" }
            p { code.copy #password { (password) } }
            p.caution { "The password is shown only now. If you lose it, make a new one under Change." }
            p.tools {
                a.button.primary href=(frame.link(&[&"chargers", &id])) { "Go to the charger" }
                a.button href=(frame.link(&[&"chargers"])) { "All chargers" }
            }
        },
    );
    let title = format!("{id} is {}", if before.is_some() { "changed" } else { "added" });
    Ok(subpage(frame, &title, html! {}, html! { div.form { (body) } }).into_response())
}

fn subpage(frame: &Frame, title: &str, tools: Markup, body: Markup) -> Page {
    frame.page(Heading { tab: "Chargers", title, tools, live: false }, body)
}

fn charger_form(frame: &Frame, fields: &Fields, is_new: bool) -> Markup {
    let value = |name: &str| fields.get(name).map(String::as_str);
    let text = |name: &str| html! { input name=(name) value=[value(name)] autocomplete="off" spellcheck="false"; };
    let number = |name: &str, usual: &str| html! { input name=(name) value=[value(name)] type="number" min="0" step="any" placeholder=(usual); };
    let select = |name: &str, choices: &[(&str, &str)]| {
        html! {
            select name=(name) {
                @for (choice, label) in choices { option value=(choice) selected[value(name).unwrap_or_default() == *choice] { (label) } }
            }
        }
    };
    let circuits = frame.site.spec().network.circuits();
    let labels: Vec<_> = circuits.iter().map(|c| format!("{} ({:.0} A)", c.id, c.amps.0)).collect();
    // With several circuits none is preselected, since a wrong one would leave the real one unprotected.
    let unchosen = (circuits.len() > 1).then_some(("", "Choose…"));
    let circuits = circuits.iter().zip(&labels).map(|(circuit, label)| (&*circuit.id, &**label));
    let circuits: Vec<_> = unchosen.into_iter().chain(circuits).collect();
    let logins: &[_] = match is_new {
        true => &[("", "With a password"), ("none", "Without a password")],
        false => &[
            ("", "As before, or as typed here"),
            ("new", "With a new password, made now"),
            ("none", "Without a password"),
        ],
    };
    let controls = html! {
        @if is_new { (field("Charger id", html! { input name="id" value=[value("id")] autocomplete="off" autocapitalize="none" spellcheck="false" required; })) }
        (field("Name", html! { input name="name" value=[value("name")] autocomplete="off" placeholder="Such as Flat 3"; }))
        (field("Circuit", select("circuit", &circuits)))
        (field("Rated current in A", number("max_amps", "")))
        (field("Phases", select("phases", &PHASES)))
        (field("Connectors", number("connectors", "1")))
        p.note.wide { "The rated current is for each phase of each connector. Under Phases, choose the site's lines in the order of the charger's own terminals." }
        (field("Logs in", select("login", logins)))
        (field("Password", html! { input name="password" type="password" autocomplete="new-password" placeholder=[is_new.then_some("Made for you, if empty")]; }))
        details.wide open[["dc_kw", "min_amps", "fallback_amps", "autostart_tag", "ocpp", OTHER].iter().any(|name| value(name).is_some_and(|text| !text.is_empty()))] {
            summary { "More" }
            div.fields {
                (field("Rated kW, if it is DC", number("dc_kw", "")))
                (field("Lowest current in A", number("min_amps", "6")))
                (field("Fallback current in A", number("fallback_amps", "The site's")))
                (field("OCPP version", select("ocpp", &[("", "Either"), ("1.6", "1.6"), ("2.0.1", "2.0.1")])))
                div.wide { (field("With no card reader: the card number to start each car with", text("autostart_tag"))) }
                div.wide { (field("Other keys, as in the configuration file", html! {
                    textarea name=(OTHER) rows="3" spellcheck="false" placeholder="quirks = { unit = \"watts\" }" { (value(OTHER).unwrap_or_default()) }
                })) }
            }
        }
        div.wide { button.primary { (if is_new { "Add charger" } else { "Save charger" }) } }
    };
    // It posts to its own address, so that the answer can show a password without a second request.
    form("", "fields", "", controls)
}
