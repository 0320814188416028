use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

#[test]
fn the_built_in_trace_is_caltechs_september_after_its_august() {
    let trace = read(None, &Layout::default(), None, [None; 2]).unwrap();
    assert_eq!(trace.zone, chrono_tz::America::Los_Angeles);
    let scored = |stay: &&Stay| Some(stay.arrival.local(trace.zone).date_naive()) >= trace.from;
    let september: Vec<_> = trace.stays.iter().filter(scored).collect();
    let kwh: f64 = september.iter().map(|stay| stay.energy.kwh()).sum();
    assert_eq!((september.len(), format!("{kwh:.2}")), (829, "7308.30".into()));
    assert!(
        trace.stays.len() > 1500 && trace.skipped.is_empty() && trace.remarks.warnings.is_empty()
    );
    assert_eq!((september[0].stated_energy, september[0].stated_departure), (None, None));
    assert_eq!(september[1].stated_energy.map(|energy| energy.kwh()), Some(10.0));
}

const CLEAN: &str = "station,arrival,departure,energy
Süd 1,2024-05-01T22:30:00+01:00,2024-05-02T06:15:00+01:00,22.287
B2,2024-05-02T08:00:00+01:00,2024-05-02T09:00:00+01:00,7.5
";

/// The sessions of [`CLEAN`] in the layouts of well-known exports.
const EXPORTS: [&str; 7] = [
    // ACN-Data's download.
    r#"{"_meta": {"end": null}, "_items": [
      {"connectionTime": "Wed, 01 May 2024 21:30:00 GMT", "disconnectTime": "Thu, 02 May 2024 05:15:00 GMT",
       "kWhDelivered": 22.287, "spaceID": "Süd 1", "stationID": "2-39-1", "timezone": "Europe/London", "userInputs": null},
      {"connectionTime": "Thu, 02 May 2024 07:00:00 GMT", "disconnectTime": "Thu, 02 May 2024 08:00:00 GMT",
       "kWhDelivered": 7.5, "spaceID": "B2", "stationID": "2-39-2", "timezone": "Europe/London", "userID": null}]}"#,
    // Boulder's: the zone column does not apply to times that have an offset.
    "\u{feff}Station_Name,Start_Date___Time,Start_Time_Zone,End_Date___Time,End_Time_Zone,Energy__kWh_\n\
     Süd 1,2024/05/01 21:30:00+00,BST,2024/05/02 05:15:00+00,BST,22.287\n\
     B2,2024/05/02 07:00:00+00,BST,2024/05/02 08:00:00+00,BST,7.5",
    // Dundee's: newest first, and only the night shows that the day is first.
    "CP ID,Start Date,Start Time,End Date,End Time,Total kWh,Cost,,\n\
     B2,02/05/2024,08:00,02/05/2024,09:00,7.5,0,,a remark\n\
     Süd 1,01/05/2024,22:30,02/05/2024,06:15,22.287,0,,",
    // ChargePoint's.
    "Station Name,Start Date,Start Time Zone,End Date,End Time Zone,Total Duration (hh:mm:ss),Energy (kWh),EVSE ID\n\
     Süd 1,5/1/2024 14:30,PDT,5/1/2024 22:15,PDT,7:45:00,22.287,\n\
     B2,5/2/2024 0:00,PDT,5/13/2024 1:00,PDT,1:00:00,0,\n\
     B2,5/2/2024 0:00,PDT,5/2/2024 1:00,PDT,1:00:00,7.5,",
    "sep=;\r\nLadevorgänge, Mai 2024\r\n\r\nLADEPUNKT;Datum;Beginn;Ende;Energie [k Wh]\r\n;;;;\r\n\
     \"Süd 1\" ; 01.05.24 ; 22:30 ; 06:15 ; 22,287\r\nB2;02.05.24;08:00;09:00;7,5\r\n",
    "charger\tstart (UTC)\tDuration (min)\tenergyWh\nSüd 1\t45413.8958333\t465\t22287\nB2\t45414.2916667\t1 h\t7.5 kWh",
    r#"{"charger_id": "Süd 1", "started_at": 1714599000, "duration": "7:45", "kwh": "22.287"}
       {"charger_id": "B2", "started_at": 1714633200000, "duration": "1:00:00", "kwh": 7.5}"#,
];

fn layout(flags: &[&str]) -> Layout {
    #[derive(clap::Parser)]
    struct Flags {
        #[command(flatten)]
        layout: Layout,
    }
    let Flags { layout } = clap::Parser::parse_from(["replay"].iter().chain(flags));
    layout
}

fn load(bytes: impl AsRef<[u8]>, flags: &[&str]) -> Result<Trace, Error> {
    let layout = layout(flags);
    Ok(parse(&Text::decode(bytes.as_ref().to_vec(), layout.encoding)?, &layout, None)?
        .finish([None; 2]))
}

fn refusal(text: &str, flags: &[&str]) -> String {
    load(text, flags).unwrap_err().to_string()
}

#[test]
fn every_export_gives_the_stays_of_a_clean_file() {
    let clean = load(CLEAN, &[]).unwrap();
    assert_eq!(clean.stays[0].arrival.to_string(), "2024-05-01T21:30:00Z");
    for export in EXPORTS {
        let trace = load(export, &["--timezone", "europe/london"]).unwrap();
        assert_eq!(
            (&trace.stays, &trace.remarks.warnings),
            (&clean.stays, &Vec::new()),
            "{export}"
        );
    }
}

#[test]
fn the_zone_is_the_one_that_the_file_shows_or_else_a_warning_names_the_flag() {
    let zones = EXPORTS.map(|export| {
        let trace = load(export, &[]).unwrap();
        let warned = trace.remarks.warnings.iter().any(|warning| warning.contains("--timezone"));
        (trace.zone.name(), warned)
    });
    let (london, unknown) = (("Europe/London", false), ("UTC", true));
    assert_eq!(
        zones,
        [london, london, unknown, ("America/Los_Angeles", false), unknown, unknown, unknown]
    );
}

#[test]
fn other_layouts_are_read_by_mapping() {
    let text =
        "Bay,Day,In,Out,Used\nSüd 1,2024-05-01,22:30,06:15,22287\nB2,2024-05-02,08:00,09:00,7500";
    let message = refusal(text, &[]);
    assert!(
        message.contains("--column station=HEADING") && message.contains("\"Used\""),
        "{message}"
    );
    let mut flags = vec![
        "--timezone=Europe/London",
        "--column=station=bay",
        "--column=arrival=Day+In",
        "--column=departure=Out",
        "--column=energy=Used",
    ];
    assert!(refusal(text, &flags).contains("--column energy-wh="));
    flags.push("--column=energy-wh=Used");
    assert_eq!(load(text, &flags).unwrap().stays, load(CLEAN, &[]).unwrap().stays);
    flags.push("--column=driver=Card");
    assert!(refusal(text, &flags).contains("no column is headed \"Card\""));
}

#[test]
fn what_is_ambiguous_is_settled_by_the_flag_that_the_message_names() {
    let text = "station\tstart\tend\tkwh\nA\t01/05/2024 08:00\t01/05/2024 09:00\t7,500";
    assert!(refusal(text, &[]).contains("--decimal comma"));
    let message = refusal(text, &["--decimal=comma"]);
    assert!(message.starts_with("line 2: ") && message.contains("--date-order mdy"), "{message}");
    let stay = load(text, &["--decimal=comma", "--date-order=mdy"]).unwrap().stays.remove(0);
    assert_eq!((&*stay.arrival.to_string(), stay.energy.kwh()), ("2024-01-05T08:00:00Z", 7.5));

    let (bytes, _, _) = encoding_rs::MACINTOSH.encode(CLEAN);
    assert!(load(&bytes, &[]).unwrap().remarks.warnings[0].contains("--encoding"));
    assert_eq!(load(&bytes, &["--encoding=macintosh"]), load(CLEAN, &[]));
}

#[test]
fn a_stay_may_span_a_change_of_the_clocks() {
    let text = "station,start,end,kwh\nA,2024-03-31 00:30,2024-03-31 02:30,1\n\
                A,2024-10-27 01:40,2024-10-27 01:10,1\nA,2024-10-27 00:30,2024-10-27 02:30,1";
    let stays = load(text, &["--timezone=Europe/London"]).unwrap().stays;
    let hours: Vec<_> = stays.iter().map(|stay| (stay.departure - stay.arrival).hours()).collect();
    assert_eq!(hours, [1.0, 3.0, 0.5]);
}

#[test]
fn a_driver_states_only_what_they_said_on_arrival() {
    let text = "connectionTime,disconnectTime,kWhDelivered,spaceID,userID,userInputs\n\
        2024-05-01T08:00Z,2024-05-01T17:00Z,9,A,324.0,\"[{'kWhRequested': 8.0, 'paymentRequired': True, \
        'requestedDeparture': 'Wed, 01 May 2024 12:00:00 GMT'}, {'kWhRequested': 9.0}]\"";
    let stay = load(text, &[]).unwrap().stays.remove(0);
    assert_eq!(stay.stated_energy.map(|energy| energy.kwh()), Some(8.0));
    assert_eq!(stay.stated_departure, "2024-05-01T12:00:00Z".parse().ok());
    assert_eq!(stay.driver.as_deref(), Some("324"));
}

#[test]
fn a_download_that_is_cut_short_is_read_as_far_as_it_goes() {
    let second = EXPORTS[0].rfind('{').unwrap();
    for end in [second - 8, second, second + 30] {
        let trace = load(&EXPORTS[0][..end], &[]).unwrap();
        assert!(
            trace.stays.len() == 1 && trace.remarks.warnings[0].contains("cut short"),
            "{trace:?}"
        );
    }
    assert!(
        refusal(&EXPORTS[0].replace("7.5", "7,5"), &[]).starts_with("line 5: the JSON is broken")
    );
}

#[test]
fn each_row_that_is_left_out_is_counted_with_its_reason() {
    let rows = [
        ("A,2024-05-03T08:00Z,,1", "it has no departure"),
        ("A,2024-05-03T08:00Z,2024-05-03T09:00Z,0", "it took no energy"),
        ("A,2024-05-03T08:00Z,2024-05-03T07:00Z,1", "it does not end after it starts"),
        ("A,2024-05-03T08:00Z,2042-05-03T09:00Z,1", "it lasts over a year"),
        (",2024-05-03T08:00Z,2024-05-03T09:00Z,1", "it has no station"),
        ("A,soon,2024-05-03T09:00Z,1", "its arrival is not a date and time"),
        ("A,2024-05-03T08:00Z,2024-05-03T09:00Z,lots", "its energy is not a number"),
        ("A,2024-05-03T08:00Z,2024-05-03T09:00Z,1,5", "it has more cells than the header"),
    ];
    let trace = load(CLEAN.to_owned() + &rows.map(|(row, _)| row).join("\n"), &[]).unwrap();
    assert_eq!(trace.stays.len(), 2);
    assert_eq!(trace.skipped, rows.map(|(_, why)| (why.to_owned(), 1)).into());
    assert!(
        trace
            .remarks
            .warnings
            .contains(&"line 10 (\"lots\"): its energy is not a number".to_owned())
    );
}

#[test]
fn no_mangled_file_panics_or_gives_an_impossible_stay() {
    const PIECES: &str =
        "\"|,|;|\t|\n|:|.|-|+|/| |T|Z|pm|h|é|−|\u{a0}|年|[|{|}|0|99|1e308|99999999999999999999|NaN";
    let pieces: Vec<_> = PIECES.split('|').collect();
    let mut random = ChaCha8Rng::seed_from_u64(7);
    let mut read = 0;
    for round in 0..3000 {
        let mut text: Vec<char> = EXPORTS[round % EXPORTS.len()].chars().collect();
        for _ in 0..random.random_range(1..6) {
            let start = random.random_range(0..text.len());
            let end = text.len().min(start + random.random_range(0..4));
            text.splice(start..end, pieces[random.random_range(0..pieces.len())].chars());
        }
        let text: String = text.into_iter().collect();
        for stay in load(&text, &[]).map(|trace| trace.stays).unwrap_or_default() {
            let sound =
                stay.arrival < stay.departure && stay.energy.0 > 0.0 && stay.energy.0.is_finite();
            assert!(sound && !stay.station.is_empty(), "{stay:?} from {text}");
            read += 1;
        }
    }
    assert!(read > 500, "only {read} stays were read, so little was tried");
}

fn export(name: &str, flags: &[&str]) -> Result<Trace, Error> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/exports").join(name);
    read(Some(&path), &layout(flags), None, [None; 2])
}

#[test]
fn each_export_gives_its_twelve_nights() {
    for (name, zone, more, first, warning) in [
        ("swapped-iso.csv", "Europe/London", "--swapped-dates", "2017-08-07", ""),
        ("elaad.csv", "Europe/Amsterdam", "", "2024-06-10", ""),
        ("acn-flattened.csv", "America/Los_Angeles", "", "2024-06-10", ""),
        ("nbsp.csv", "Europe/London", "", "2024-06-10", ""),
        ("year-0014.csv", "America/New_York", "", "2014-11-10", ""),
        ("steve.csv", "Europe/Berlin", "", "2024-06-10", ""),
        ("steve.csv", "Europe/Berlin", "--column=energy-wh=stop_value", "2024-06-10", ""),
        ("zaptec.json", "Europe/Oslo", "", "2024-06-10", ""),
        ("evcc-en.csv", "Europe/Berlin", "", "2024-06-10", ""),
        ("easee.json", "Europe/Oslo", "", "2024-06-10", ""),
        ("norway.csv", "Europe/Oslo", "", "2024-06-10", "--column station="),
        ("belib.csv", "Europe/Paris", "", "2024-06-10", ""),
        ("sap.csv", "Europe/Paris", "", "2024-06-10", ""),
        ("long-title.csv", "Europe/London", "", "2024-06-10", ""),
        ("workbook.xlsx", "Europe/Berlin", "", "2024-06-10", ""),
        ("workbook.xls", "Europe/Berlin", "", "2024-06-10", ""),
        ("workbook.xlsb", "Europe/Berlin", "", "2024-06-10", ""),
        ("workbook.ods", "Europe/Berlin", "", "2024-06-10", ""),
    ] {
        let flags: Vec<&str> =
            ["--timezone", zone, more].into_iter().filter(|f| !f.is_empty()).collect();
        let trace = export(name, &flags).unwrap();
        let night = |stay: &Stay| {
            let arrival = stay.arrival.local(trace.zone).naive_local();
            (arrival, (stay.departure - stay.arrival).hours(), stay.energy.kwh())
        };
        let days = first.parse::<NaiveDate>().unwrap().iter_days().zip(0..12);
        let nights =
            days.map(|(day, n)| (day.and_hms_opt(18, 0, 0).unwrap(), 13.0, 2.5 + f64::from(n)));
        assert_eq!(Vec::from_iter(trace.stays.iter().map(night)), Vec::from_iter(nights), "{name}");
        assert_eq!(trace.stations.len(), 3, "{name}");
        let warnings = trace.remarks.warnings.concat();
        assert!(
            warnings.contains(warning) && warnings.is_empty() == warning.is_empty(),
            "{name}: {warnings}"
        );
    }
}

#[test]
fn the_note_names_the_columns_the_unit_the_zone_and_the_range() {
    let note = export("steve.csv", &["--timezone=Europe/Berlin"]).unwrap().remarks.notes.remove(0);
    for words in [
        "station from \"charge_box_id\"",
        "energy from \"stop_value\" less \"start_value\" in Wh",
        "times in UTC",
        "12 sessions at 3 stations, from 2024-06-10 to 2024-06-21 in Europe/Berlin",
    ] {
        assert!(note.contains(words), "{note}");
    }
}

#[test]
fn a_flattened_statement_and_a_charging_time_are_understood() {
    let stay = export("acn-flattened.csv", &[]).unwrap().stays.remove(0);
    assert_eq!(stay.stated_energy.map(|energy| energy.kwh()), Some(1.0));
    assert_eq!(stay.stated_departure.map(|time| (time - stay.arrival).hours()), Some(2.0));
    for flags in [&[][..], &["--column=departure=charging_time_hh_mm_ss"]] {
        let trace = export("cary.csv", flags).unwrap();
        assert!(trace.stays.iter().all(|stay| (stay.departure - stay.arrival).hours() == 2.0));
        assert!(trace.remarks.warnings[0].contains("no departures"), "{:?}", trace.remarks);
    }
}

#[test]
fn what_no_site_is_like_is_refused_with_the_flag_that_mends_it() {
    assert!(export("swapped-iso.csv", &[]).unwrap_err().to_string().contains("--swapped-dates,"));
    let file = |end: &str, kwh: u32| {
        let row = |day| format!("\nA,2024-05-{day}T08:00Z,2024-{end}-{day}T09:00Z,{kwh}");
        format!("station,start,end,energy{}", (13..20).map(row).collect::<String>())
    };
    for (text, flag) in
        [(file("06", 9), "--allow-long-stays"), (file("05", 2500), "--column energy-wh=")]
    {
        assert!(refusal(&text, &[]).contains(flag), "{text}");
        let flag = flag.replace(' ', "=").replace("wh=", "wh=energy");
        assert_eq!(load(&text, &[&flag]).unwrap().stays.len(), 7);
    }
}

#[test]
fn times_may_be_in_another_zone_than_the_stations() {
    let text = "station,start,end,kwh\nA,2024-05-01 08:00,2024-05-01 09:00,1";
    let trace = load(text, &["--timezone=Europe/Oslo", "--file-timezone=UTC"]).unwrap();
    assert_eq!(
        (&*trace.stays[0].arrival.to_string(), trace.zone.name()),
        ("2024-05-01T08:00:00Z", "Europe/Oslo")
    );
}

#[test]
fn only_the_stays_up_to_the_last_date_are_kept_but_every_station_is_known() {
    let day = NaiveDate::from_ymd_opt(2024, 5, 1);
    let trace = parse(&CLEAN.into(), &Layout::default(), None).unwrap().finish([day, day]);
    assert_eq!((trace.stays.len(), trace.stations.len()), (1, 2));
}
