//! Reading and changing a charger's own settings.

use axum::response::Redirect;
use maud::{Markup, html};
use serde::Deserialize;

use super::own::OwnCharger;
use crate::{
    api::{
        Result,
        chargers::settings::{self, ChargerSetting, KeyChoice, NewValue, is_secret},
        request::{
            access::permit,
            extract::{Body, Name, Names, Params},
        },
    },
    gateway::Role,
    web::{
        browser::Form,
        dashboard::frame::empty,
        format::sentence,
        parts::card,
        shell::{Page, escape, field, form},
    },
};

#[derive(Deserialize)]
pub struct View {
    /// A key to show, even if the charger does not list it.
    key: Option<String>,
    #[serde(default)]
    reboot: bool,
}

#[derive(Deserialize)]
pub struct Change {
    key: String,
    #[serde(default)]
    value: String,
}

pub async fn page(own: OwnCharger, Params(View { key, reboot }): Params<View>) -> Result<Page> {
    permit(&own.frame.operator, Role::Admin)?;
    let read = async |key| {
        let (site, id) = (own.frame.site.clone(), Name(own.id.clone()));
        settings::read(site, id, Params(KeyChoice { key })).await.map(|all| all.0.items)
    };
    let listed = read(None).await;
    let is_listed =
        |key: &String| listed.iter().flatten().any(|item| item.key.eq_ignore_ascii_case(key));
    let extra = match key.filter(|key| !is_listed(key)) {
        Some(key) => Some(read(Some(key)).await),
        None => None,
    };
    let list = |items: &Result<Vec<ChargerSetting>>, none: &str| match items {
        Ok(items) if items.is_empty() => empty(none),
        Ok(items) => html! { ul.settings { @for item in items { (row(item)) } } },
        Err(problem) => html! { p.caution { (sentence(&problem.detail)) } },
    };
    let body = html! {
        @if reboot { p.caution { "The change takes effect once the charger has been reset." } }
        (card("Settings", "As the charger reports them now. wattbid sets the measurands and the sample interval again after each boot.", list(&listed, "The charger lists none.")))
        (card("Another setting", "In OCPP 2.0.1, a key is Component.Variable.", html! {
            form.fields { (field("Key to read", html! { input name="key" autocomplete="off" spellcheck="false" required; })) div { button { "Read" } } }
            @if let Some(extra) = &extra { (list(extra, "The charger does not know that key.")) }
            (form("", "fields", "The charger has accepted it.", html! {
                (field("Key to set", html! { input name="key" autocomplete="off" spellcheck="false" required; }))
                (field("Value", html! { input name="value" autocomplete="off" spellcheck="false"; }))
                div { button { "Set" } }
            }))
        }))
    };
    Ok(own.subpage("settings", body))
}

pub async fn change(
    own: OwnCharger,
    Form(Change { key, value }): Form<Change>,
) -> Result<Redirect> {
    let (page, key) = (own.link("settings"), key.trim().to_owned());
    let (names, value) = (Names([own.id, key.clone()]), Body(NewValue { value }));
    let outcome = settings::change(own.frame.site, own.frame.operator, names, value).await?;
    let tail = match outcome.status {
        "RebootRequired" => format!("?reboot=true&key={}", escape(&key)),
        _ => String::new(),
    };
    Ok(Redirect::to(&(page + &tail)))
}

fn row(item: &ChargerSetting) -> Markup {
    let (key, secret) = (&item.key, is_secret(&item.key));
    html! {
        li id={ "setting-" (escape(key)) } {
            code { (key) }
            @if item.readonly == Some(true) { span { (item.value.as_deref().unwrap_or_default()) } }
            @else {
                (form("", "", "The charger has accepted it.", html! {
                    input type="hidden" name="key" value=(key);
                    input name="value" value=[&item.value] aria-label=(key) autocomplete="off" spellcheck="false" required[secret] placeholder=[secret.then_some("Not shown")];
                    button aria-label={ "Save " (key) } { "Save" }
                }))
            }
        }
    }
}
