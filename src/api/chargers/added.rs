//! Chargers that are kept in the database. Those of the configuration file are changed there.

use std::time::Duration;

use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tokio::time::{sleep, timeout};

use super::{handlers::charger_view, remote::refused};
use crate::{
    api::{
        Problem, Result, SiteContext,
        request::{
            audit::audited,
            extract::{Body, Name, NoContent, Params},
            openapi::{Description, Part},
            paging::{Page, Paging},
        },
        require,
    },
    gateway::{ChargerChange, Gateway, Operator, Secret},
    site::{Command, Refusal},
    store::StoredCharger,
};

/// The stored keys that say how a charger logs in.
const LOGIN_KEYS: [&str; 2] = ["password_hash", "certificate"];
/// Keys whose values are never shown.
pub const SECRET_KEYS: [&str; 2] = ["password_hash", "upstream_password"];
const MAX_KEYS_BYTES: usize = 16 << 10;
/// How long a change waits for the node that runs the site to follow.
const FOLLOW_TIMEOUT: Duration = Duration::from_secs(5);

/// The keys of a `[[site.charger]]`, as `wattbid check --schema` describes them. The path gives the `id`.
/// Without `password`, `password_hash` or `certificate`, a new charger gets a new password and any other
/// keeps its login. `"password": true` makes a new one, and `"password": false` asks for none.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
pub struct ChargerKeys(pub Map<String, Value>);

#[derive(Serialize, JsonSchema)]
pub struct AddedCharger {
    id: String,
    site: String,
    /// Its keys, without secrets.
    keys: Map<String, Value>,
    /// Why it is not in use, as when the file has a charger with the same id.
    problem: Option<String>,
    /// Shown only when it is made. The gateway keeps its hash.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password: Option<String>,
}

/// 201 for a new charger, and 200 for a changed one.
pub struct Saved(pub StatusCode, pub AddedCharger);

pub async fn list(
    site: SiteContext,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<AddedCharger>>> {
    let settings = site.gateway.settings();
    let own = settings.added.iter().filter(|added| added.stored.site == site.id());
    let items = own.map(|added| AddedCharger {
        problem: added.problem.as_ref().map(ToString::to_string),
        ..AddedCharger::new(&added.stored)
    });
    paging.cut(items, |item| item.id.clone())
}

pub async fn put(
    site: SiteContext,
    operator: Operator,
    Name(id): Name,
    Body(ChargerKeys(keys)): Body<ChargerKeys>,
) -> Result<Saved> {
    let before = stored(&site, &id).await?;
    let (keys, password) = keys_to_store(&site, &id, keys, before.as_ref())?;
    let after = StoredCharger { id: id.clone(), site: site.id().to_owned(), keys };
    let (status, kind, verb) = match before {
        None => (StatusCode::CREATED, "add_charger", "Add"),
        Some(_) => (StatusCode::OK, "change_charger", "Change"),
    };
    let saved = Saved(status, AddedCharger { password, ..AddedCharger::new(&after) });
    let (gateway, what) = (site.gateway.clone(), format!("{verb} charger {id:.255}"));
    let operation = async move {
        gateway
            .change_charger(ChargerChange { id: id.clone(), before, after: Some(after) })
            .await?;
        let _ = timeout(FOLLOW_TIMEOUT, known_to_its_site(&gateway, &id)).await;
        Ok(saved)
    };
    audited(&site.gateway, Some(site.id()), &operator, kind, what, operation).await
}

pub async fn remove(site: SiteContext, operator: Operator, Name(id): Name) -> Result<NoContent> {
    let before = stored(&site, &id).await?;
    let in_use = site.gateway.settings().is_added(&id);
    if before.is_none() {
        return Err(match site.settings().chargers.contains_key(&*id) {
            true => {
                refused("this charger is in the configuration file: remove it there, and reload")
            }
            false => Problem::not_found(format!("charger {id:?} at this site")),
        });
    }
    let (context, what) = (site.clone(), format!("Remove charger {id}"));
    let operation = async move {
        if in_use
            && charger_view(&context, &id).await?.connectors.iter().any(|c| c.session.is_some())
        {
            return Err(refused("this charger has an open session: stop that first"));
        }
        context.gateway.change_charger(ChargerChange { id, before, after: None }).await?;
        Ok(NoContent)
    };
    audited(&site.gateway, Some(site.id()), &operator, "remove_charger", what, operation).await
}

/// For a charger that left the configuration while a car was charging, and whose current is still reserved.
pub async fn release(site: SiteContext, operator: Operator, Name(id): Name) -> Result<NoContent> {
    if site.settings().chargers.contains_key(&*id) {
        return Err(refused("this charger is still one of the site's"));
    }
    let what = format!("Release the current of the removed charger {id:.255}");
    site.command_as(&operator, "release_charger", what, Command::Trust(id.as_str().into())).await
}

/// The store's entry for `id`. One that is left over from a site that no longer exists counts as any site's.
pub async fn stored(site: &SiteContext, id: &str) -> Result<Option<StoredCharger>> {
    let all = site.gateway.store().chargers().await?.chargers;
    match all.into_iter().find(|charger| charger.id == id) {
        Some(other) if other.site != site.id() && site.gateway.site(&other.site).is_some() => {
            Err(refused(format!(
                "site {} has a charger with this id; remove it there first",
                other.site
            )))
        }
        found => Ok(found),
    }
}

/// With the password as a hash. Also gives a password that was made.
fn keys_to_store(
    site: &SiteContext,
    id: &str,
    given: Map<String, Value>,
    before: Option<&StoredCharger>,
) -> Result<(Map<String, Value>, Option<String>)> {
    let mut keys: Map<_, _> = given.into_iter().filter(|(_, value)| !value.is_null()).collect();
    let size = serde_json::to_vec(&keys).map_err(Problem::internal)?.len();
    require(size <= MAX_KEYS_BYTES, "body", "may have at most 16 KiB")?;
    require(
        keys.remove("id").is_none_or(|own| own == id),
        "id",
        "differs from the one in the path",
    )?;
    // Names the circuit even if the site has only one, since more may be added.
    if let [only] = site.spec().network.circuits() {
        keys.entry("circuit").or_insert_with(|| only.id.as_str().into());
    }
    let has_login = LOGIN_KEYS.iter().any(|&key| keys.get(key).is_some_and(|value| value != false));
    let (password, made) = match (keys.remove("password"), before) {
        (Some(Value::Bool(false)), _) => return Ok((keys, None)),
        (None, _) if has_login => return Ok((keys, None)),
        (Some(_), _) if has_login => {
            return Err(Problem::invalid(
                "password",
                "give it, its hash or a certificate, but only one",
            ));
        }
        (None, Some(before)) => {
            let login = before.keys.iter().filter(|(key, _)| LOGIN_KEYS.contains(&key.as_str()));
            for (key, value) in login {
                keys.entry(key).or_insert_with(|| value.clone());
            }
            let had_certificate =
                before.keys.get("certificate").is_some_and(|value| value != false);
            match had_certificate && keys.get("certificate").is_some_and(|value| value == false) {
                true => (Secret::generate(), true),
                false => return Ok((keys, None)),
            }
        }
        (None | Some(Value::Bool(true)), _) => (Secret::generate(), true),
        (Some(Value::String(password)), _) if !password.is_empty() => (password, false),
        (Some(_), _) => {
            let forms = "must be text that is not empty, true to make one, or false for none";
            return Err(Problem::invalid("password", forms));
        }
    };
    keys.insert("password_hash".to_owned(), Secret::hash(&password).into());
    Ok((keys, made.then_some(password)))
}

/// In a cluster, the site may run on a node that has yet to hear of the charger.
async fn known_to_its_site(gateway: &Gateway, id: &str) {
    while let Err(Refusal::NotFound(_)) = gateway.inspect(id).await {
        sleep(Duration::from_millis(50)).await;
    }
}

impl AddedCharger {
    fn new(stored: &StoredCharger) -> Self {
        let StoredCharger { id, site, mut keys } = stored.clone();
        keys.retain(|key, _| !SECRET_KEYS.contains(&key.as_str()));
        // The query of a CPMS's URL may hold a secret too.
        if let Some(Value::String(url)) = keys.get_mut("upstream") {
            url.truncate(url.find('?').unwrap_or(url.len()));
        }
        Self { id, site, keys, problem: None, password: None }
    }
}

impl IntoResponse for Saved {
    fn into_response(self) -> Response {
        (self.0, Json(self.1)).into_response()
    }
}

impl Part for Saved {
    fn describe(description: &mut Description) {
        description.json::<AddedCharger>(StatusCode::CREATED, "Added.");
        description.json::<AddedCharger>(StatusCode::OK, "Changed.");
    }
}
