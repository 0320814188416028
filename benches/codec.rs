//! What it costs to read a charger's frame and write its answer.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use wattbid::measure::read_and_answer;

const METER_VALUES: &str = r#"[2,"1842","MeterValues",{"connectorId":1,"transactionId":7,"meterValue":[{"timestamp":"2025-07-01T12:00:00Z","sampledValue":[{"value":"12345","measurand":"Energy.Active.Import.Register","unit":"Wh"},{"value":"7200","measurand":"Power.Active.Import","unit":"W"},{"value":"10.4","measurand":"Current.Import","unit":"A","phase":"L1"}]}]}]"#;
const TRANSACTION_EVENT: &str = r#"[2,"1842","TransactionEvent",{"eventType":"Updated","seqNo":12,"timestamp":"2025-07-01T12:00:00Z","triggerReason":"MeterValuePeriodic","transactionInfo":{"transactionId":"tx-7"},"meterValue":[{"timestamp":"2025-07-01T12:00:00Z","sampledValue":[{"value":12345},{"value":7.2,"measurand":"Power.Active.Import","unitOfMeasure":{"unit":"kW"}},{"value":10.4,"measurand":"Current.Import","phase":"L1"}]}]}]"#;
const HEARTBEAT: &str = r#"[2,"1842","Heartbeat",{}]"#;

fn codec(criterion: &mut Criterion) {
    let now = "2025-07-01T12:00:01Z".parse().expect("a valid time");
    let mut group = criterion.benchmark_group("codec");
    let frames = [
        ("1.6 MeterValues", METER_VALUES, false),
        ("2.0.1 TransactionEvent", TRANSACTION_EVENT, true),
        ("Heartbeat", HEARTBEAT, false),
    ];
    for (name, frame, v201) in frames {
        assert!(read_and_answer(frame, v201, now).is_some(), "{name} is read");
        group.throughput(Throughput::Bytes(frame.len() as u64));
        group.bench_function(name, |b| b.iter(|| read_and_answer(black_box(frame), v201, now)));
    }
    group.finish();
}

criterion_group!(benches, codec);
criterion_main!(benches);
