//! Secrets reach no other role and no process list.

use penstock_test_support::{Broker, Postgres};

use crate::common::daemon::Daemon;
use crate::common::scheduling::ids;
use crate::common::scratch::{Scratch, assert_has};
use crate::local::secrets::COUNT;

#[test]
fn only_a_schedulers_owner_and_operators_read_its_secrets() {
    let (server, broker) = (Postgres::shared(), Broker::shared());
    let (scratch, owner) = Scratch::on(server);
    let mut scratch = scratch.with_scheduler(broker, "");
    let [operator, stranger] = ["operator", "stranger"].map(|role| format!("{owner}_{role}"));
    [&operator, &stranger].iter().for_each(|role| server.create_role(role));
    broker.fill_topic("s_roles", 1, ids(0..2));
    scratch.vk(r#"load-spec --update --load-spec json --uds-kv-parameters "kafka_conf_secret='client.id=hunter2'""#);
    scratch.schedule("s_roles", "(id INT)", "");
    scratch.vk(&format!("scheduler --update --add-operator {operator}"));
    scratch.rows(&format!("GRANT INSERT ON s_roles TO {operator}; GRANT SELECT ON stream_config.stream_load_specs TO PUBLIC"));
    assert!(!scratch.rows("TABLE stream_config.stream_load_specs").contains("hunter2"));
    let counts = [&owner, &operator, &stranger].map(|role| server.run(role, &owner, COUNT));
    assert_eq!(counts, ["1", "1", "0"]);

    scratch.database = Some(server.url(&operator, &owner));
    scratch.vk(r#"load-spec --update --load-spec json --uds-kv-parameters "kafka_conf_secret='client.id=other'""#);
    let scheduler = scratch.launch("");
    scratch.database = Some(server.url(&owner, &owner));
    scratch.until("SELECT count(*) FROM s_roles", "2");
    scheduler.stop();
    assert_eq!(scratch.rows(COUNT), "1");
    scratch.vk("scheduler --upgrade --upgrade-to-schema twin\n scheduler --drop");
    assert_eq!(scratch.rows("SELECT scheduler FROM penstock_catalog.definition_secrets"), "twin");
}

#[test]
fn the_process_list_shows_no_secret_of_a_command_that_runs() {
    let server = Postgres::shared();
    let (mut scratch, name) = Scratch::on(server);
    let password = server.url("", "").split([':', '@']).nth(2).unwrap().to_owned();
    scratch.database = None;
    let keywords = format!("host=127.0.0.1 port={} user={name} password={password}", server.port);
    assert_eq!(
        scratch.run(&["-Atq", "-d", &keywords, "-c", "SELECT current_user"], "").rows(),
        name
    );
    scratch.vk(&format!("scheduler --create -d '{keywords}'"));

    let scheduler = Daemon::start(&mut scratch.vkconfig(&format!(
        "launch --database '{keywords}' --password {password} --Kafka_Conf_Secret=client.id=hunter2 --instance-name seen"
    )))
    .once_it_says("launched");
    let shown = std::fs::read_to_string(format!("/proc/{}/cmdline", scheduler.id())).unwrap();
    assert_has(&shown, "\0--Kafka_Conf_Secret=*****************\0--instance-name\0seen\0");
    assert!(!shown.contains(&password), "{shown}");

    let ran = scratch.run(&["-d", "Server=h;Pwd=hunter2", "-c", "SELECT 1"], "");
    assert!(ran.err.contains("the form is host=") && !ran.err.contains("hunter2"), "{ran:?}");
    assert_eq!(std::fs::read_dir(scratch.path("")).unwrap().count(), 0);
}
