//! `[[site.circuit]]`: breakers, cables and transformers.

use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    error::{Checked, Fault, Within, ensure, suggest},
    values::check_name,
};
use crate::{
    grid::{Circuit, Primary},
    units::Amps,
};

/// A fuse, breaker, cable or transformer.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Circuit")]
pub(super) struct CircuitTable {
    /// Its name, such as "main".
    pub id: String,
    /// Its continuous rating on each line. In North America that is 80% of a breaker's rating.
    /// For a transformer it follows from `kw`.
    #[schemars(range(min = 0.1, max = 1e6))]
    amps: Option<f64>,
    /// The id of the circuit that feeds it.
    parent: Option<String>,
    /// Whether the building's own load flows through it. If no circuit says so, it flows through
    /// every circuit without a parent.
    building: Option<bool>,
    /// Makes it the secondary side of a delta-wye transformer.
    pub transformer: Option<Transformer>,
}

/// A three-phase delta-wye transformer.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Transformer {
    /// Its rating, such as 150.
    #[schemars(range(min = 0.1, max = 1e6))]
    kw: f64,
    /// The primary side's voltage from line to neutral, such as 277.
    #[schemars(range(min = 50, max = 1e5))]
    primary_volts: f64,
    /// The rated current on each primary line. By default it follows from `kw`.
    #[schemars(range(min = 0.1, max = 1e6))]
    primary_amps: Option<f64>,
    /// Primary turns for each secondary turn. By default it follows from the voltages.
    #[schemars(range(min = 0.01, max = 1e4))]
    turns: Option<f64>,
}

/// `volts` is line to neutral.
pub(super) fn circuits(tables: &[CircuitTable], volts: f64) -> Checked<Vec<Circuit>> {
    let marked = tables.iter().any(|table| table.building == Some(true));
    let mut circuits = Vec::new();
    for (index, table) in tables.iter().enumerate() {
        let mut circuit = table.check(tables, index, volts).within_item("circuit", index)?;
        circuit.feeds_building = table.building.unwrap_or(!marked && circuit.parent.is_none());
        circuits.push(circuit);
    }
    for index in 0..circuits.len() {
        let parents = std::iter::successors(circuits[index].parent, |&at| circuits[at].parent);
        let fed_by_itself = parents.take(circuits.len()).any(|at| at == index);
        let fix = "leads back to this circuit; leave it out on the one nearest the grid";
        ensure(!fed_by_itself, "parent", fix).within_item("circuit", index)?;
    }
    Ok(circuits)
}

/// The index of the circuit called `id`.
pub(super) fn find(tables: &[CircuitTable], id: &str) -> Checked<usize> {
    tables.iter().position(|table| table.id == id).ok_or_else(|| {
        let ids: Vec<&str> = tables.iter().map(|table| table.id.as_str()).collect();
        Fault::new("", format!("the site has no circuit {id:?}; {}", suggest(id, &ids)))
    })
}

impl CircuitTable {
    fn check(&self, all: &[Self], index: usize, volts: f64) -> Checked<Circuit> {
        check_name(&self.id).within("id")?;
        ensure(find(all, &self.id)? == index, "id", "an earlier circuit has this id; rename one")?;
        let rated = |kw: f64, volts: f64| kw * 1000.0 / 3.0 / volts;
        let transformer = self.transformer.as_ref();
        let amps = self.amps.or(transformer.map(|t| rated(t.kw, volts)));
        let missing = "is missing; add its continuous rating on each line, as in `amps = 32`";
        Ok(Circuit {
            id: self.id.clone(),
            parent: self.parent.as_ref().map(|id| find(all, id)).transpose().within("parent")?,
            amps: Amps(amps.ok_or_else(|| Fault::new("amps", missing))?),
            primary: transformer.map(|t| Primary {
                amps: Amps(t.primary_amps.unwrap_or(rated(t.kw, t.primary_volts))),
                turns: t.turns.unwrap_or(t.primary_volts * 3f64.sqrt() / volts),
            }),
            feeds_building: false,
        })
    }
}
