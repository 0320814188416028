//! SunSpec: a device lists its models, and each model has a fixed layout.

use super::{
    modbus::{Failure, Unit},
    registers::{Encoding, WordOrder},
    values::Values,
};

const HOLDING: u8 = 3;
/// Where the list of models may begin.
const BASES: [usize; 3] = [40_000, 50_000, 0];
/// "SunS".
const MARKER: [u16; 2] = [0x5375, 0x6E53];
const END: u16 = 0xFFFF;
const MAX_MODELS: usize = 100;
/// Measures either a connection or an inverter, so a model that is only one of those is preferred.
const GENERAL: u16 = 701;

/// One model of a device.
#[derive(Debug, Clone, Copy)]
pub struct Model {
    id: u16,
    address: usize,
    layout: Layout,
}

/// Offsets from a model's id. With a scale factor, a value is an i16 times a power of ten; without, an f32.
#[derive(Debug, Clone, Copy)]
struct Layout {
    currents: &'static [usize],
    current_scale: Option<usize>,
    power: usize,
    power_scale: Option<usize>,
}

/// Finds the device's first meter, or with `inverter` its first inverter.
pub async fn discover(unit: &Unit, inverter: bool) -> Result<Model, Failure> {
    let (mut address, mut seen, mut general) = (first_model(unit).await?, Vec::new(), None);
    while seen.len() < MAX_MODELS {
        // Some devices end their list with an exception, or with zeros.
        let header = match unit.read(HOLDING, address..address + 2).await {
            Err(Failure::Unreadable(_)) => break,
            header => header?,
        };
        let (id, length) = (header[0], header[1]);
        if [0, END].contains(&id) {
            break;
        }
        match layout(id, inverter).map(|layout| Model { id, address, layout }) {
            Some(model) if id != GENERAL => return Ok(model),
            model => general = general.or(model),
        }
        seen.push(id);
        address += 2 + usize::from(length);
    }
    // Beside an inverter's model, the general one measures that inverter, and not the site.
    let of_inverter = seen.iter().any(|&id| id != GENERAL && layout(id, true).is_some());
    general.filter(|_| inverter || !of_inverter).ok_or_else(|| {
        let wanted = if inverter { "an inverter" } else { "a meter" };
        Failure::Unreadable(format!(
            "its SunSpec models {seen:?} have none of {wanted}; check `unit`"
        ))
    })
}

async fn first_model(unit: &Unit) -> Result<usize, Failure> {
    for base in BASES {
        match unit.read(HOLDING, base..base + 2).await {
            Ok(words) if words == MARKER => return Ok(base + 2),
            Err(silent @ Failure::Silent(_)) => return Err(silent),
            _ => {}
        }
    }
    let problem = "it has no SunSpec marker at 40000, 50000 or 0; check `model` and `unit`";
    Err(Failure::Unreadable(problem.to_owned()))
}

fn layout(id: u16, inverter: bool) -> Option<Layout> {
    let (currents, current_scale, power, power_scale): (&[usize], _, _, _) = match (id, inverter) {
        (201..=204, false) => (&[3, 4, 5], Some(6), 18, Some(22)),
        (211..=214, false) => (&[4, 6, 8], None, 28, None),
        (GENERAL, false) => (&[45, 68, 91], Some(113), 10, Some(116)),
        (GENERAL, true) => (&[], None, 10, Some(116)),
        (101..=103, true) => (&[], None, 14, Some(15)),
        (111..=113, true) => (&[], None, 22, None),
        _ => return None,
    };
    // The models x01 and x11 have one phase, and x02 and x12 have two.
    let phases = if id == GENERAL { 3 } else { usize::from(id % 10) };
    Some(Layout {
        currents: &currents[..phases.min(currents.len())],
        current_scale,
        power,
        power_scale,
    })
}

impl Model {
    /// Values and their scale factors come in one request, since a device may change both at any time.
    pub async fn read(&self, unit: &Unit) -> Result<Values, Failure> {
        let Layout { currents, current_scale, power, power_scale } = self.layout;
        let length = power_scale.unwrap_or(power + 1) + 1;
        let words = unit.read(HOLDING, self.address..self.address + length).await?;
        if words[0] != self.id {
            return Err(Failure::Unreadable("its list of SunSpec models has changed".to_owned()));
        }
        let at = |offset: usize, encoding: Encoding| {
            encoding.decode(&words[offset..], WordOrder::HighFirst)
        };
        let number =
            |offset, scale: Option<usize>| match scale.map(|scale| at(scale, Encoding::I16)) {
                Some(scale) if scale.abs() <= 10.0 => at(offset, Encoding::I16) * 10f64.powf(scale),
                Some(_) => f64::NAN,
                None => at(offset, Encoding::F32),
            };
        let mut currents: Vec<f64> =
            currents.iter().map(|&offset| number(offset, current_scale)).collect();
        // A device need not give currents.
        if currents.iter().all(|amps| amps.is_nan()) {
            currents.clear();
        }
        Ok(Values { power: Some(number(power, power_scale)), currents, solar: None })
    }
}
