//! `KafkaExport` of a table, beside `kcat -P` of a file with the same lines.

use std::cell::RefCell;
use std::process::Command;

use penstock_test_support::Broker;

use crate::events::Format;
use crate::shell::Shell;
use crate::{PARTITIONS, medians, seconds, speed};

const MESSAGES: u64 = 2_000_000;
const TOPIC: &str = "exported";

/// kcat is timed with its defaults and with the settings that `KafkaExport` has. Its best counts.
const KCAT_SETTINGS: [&[&str]; 2] = [&[], &["enable.idempotence=true", "batch.num.messages=50000"]];

pub fn run(table: &mut Vec<String>) {
    eprintln!("exporting");
    let (broker, folder) = (Broker::start(), tempfile::tempdir().unwrap());
    let lines = folder.path().join("lines");
    let text: String = (0..MESSAGES).map(|id| Format::Json.event(id) + "\n").collect();
    std::fs::write(&lines, &text).unwrap();
    let shell = RefCell::new(Shell::start(":memory:", "auto"));
    let fill = format!(
        "CREATE TABLE t (body LONG VARCHAR); COPY t FROM '{}' DELIMITER E'\\001' NO ESCAPE",
        lines.display()
    );
    assert_eq!(shell.borrow_mut().ask(&fill), MESSAGES.to_string());

    // Each run has a new topic, in which the messages and their bytes are counted afterwards.
    let measure = |produce: &dyn Fn()| {
        broker.create_topic(TOPIC, PARTITIONS, &[]);
        let time = seconds(produce);
        let sizes = String::from_utf8(broker.kcat(TOPIC, "%S\n")).unwrap();
        let bytes: usize = sizes.lines().map(|size| size.parse::<usize>().unwrap() + 1).sum();
        assert_eq!((sizes.lines().count() as u64, bytes), (MESSAGES, text.len()));
        broker.delete_topic(TOPIC);
        time
    };
    let export = format!(
        "SELECT count(*) FROM (SELECT KafkaExport(NULL, NULL, body USING PARAMETERS brokers='{}', topic='{TOPIC}') OVER () FROM t)",
        broker.address
    );
    let kcat = |settings: &[&str]| {
        let mut kcat = Command::new("kcat");
        kcat.args(["-P", "-b", &broker.address, "-t", TOPIC]);
        kcat.args(settings.iter().flat_map(|setting| ["-X", setting]));
        assert!(kcat.arg("-l").arg(&lines).status().unwrap().success());
    };
    let [ours, plain, alike] = medians([
        &|| measure(&|| assert_eq!(shell.borrow_mut().ask(&export), "0")),
        &|| measure(&|| kcat(KCAT_SETTINGS[0])),
        &|| measure(&|| kcat(KCAT_SETTINGS[1])),
    ]);
    table.push(speed(
        "`KafkaExport` of a table in memory",
        "`kcat -P`",
        ours,
        plain.min(alike),
        "≥ 0.8×",
    ));
}
