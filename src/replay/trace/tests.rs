use super::*;

#[test]
fn the_built_in_trace_is_caltechs_september_after_its_august() {
    let trace = read(None, &Layout::default(), None).unwrap();
    assert_eq!(trace.zone, chrono_tz::America::Los_Angeles);
    let scored = |stay: &&Stay| Some(stay.arrival.local(trace.zone).date_naive()) >= trace.from;
    let september: Vec<_> = trace.stays.iter().filter(scored).collect();
    let kwh: f64 = september.iter().map(|stay| stay.energy.kwh()).sum();
    assert_eq!((september.len(), format!("{kwh:.2}")), (829, "7308.30".into()));
    assert!(trace.stays.len() > 1500 && trace.skipped.is_empty() && trace.warnings.is_empty());
    assert_eq!((september[0].stated_energy, september[0].stated_departure), (None, None));
    assert_eq!(september[1].stated_energy.map(|energy| energy.kwh()), Some(10.0));
}
