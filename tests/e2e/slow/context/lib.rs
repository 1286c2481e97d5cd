use std::time::{Duration, SystemTime};

use penstock_sdk::{
    Context, ContextFilter, ContextParser, Definition, Library, Objects, Parameters, Reason,
    Verdict, json,
};

#[derive(Parameters)]
struct Tell {
    table: String,
}

impl ContextFilter for Tell {
    fn filter(&self, message: &[u8], context: &Context<'_>) -> Result<Verdict, Reason> {
        assert!(message != b"boom", "boom");
        let (host, text) = (context.host, |bytes: Option<&[u8]>| bytes.unwrap_or(b"-").to_vec());
        let last = host.get(b"last");
        host.set(b"last", Some(message));
        let row = host.find(&self.table, "id", &[str::from_utf8(message)?]).remove(0);
        std::thread::sleep(Duration::from_secs(60));
        assert!(SystemTime::now() > SystemTime::UNIX_EPOCH && !uuid::Uuid::new_v4().is_nil());
        println!("seen {}", str::from_utf8(message)?);
        Ok(Verdict::Several(vec![
            text(context.key()),
            text(context.header("h")),
            context.timestamp().map_or(0, |micros| micros / 1000).to_string().into(),
            text(last.as_deref()),
            host.first(b"").unwrap().0,
            text(row.and_then(|row| json::string_of(json::member(row.as_bytes(), "name")?)).as_deref().map(str::as_bytes)),
        ]))
    }
}

#[derive(Parameters)]
struct Two {}

impl ContextParser for Two {
    fn parse(&self, message: &[u8], _: &Context<'_>, rows: &mut Objects) -> Result<(), Reason> {
        rows.set_bytes("data", message);
        rows.end();
        rows.set_json("size", message.len().to_string());
        Ok(())
    }
}

fn library() -> Library {
    let parser = Definition::context_parser::<Two>("Two").framing(penstock_sdk::Framing::U8);
    Library::new("p", "1")
        .with(Definition::context_filter::<Tell>("Tell").keeps_state())
        .with(parser.columns("data VARBINARY, size INT"))
}

penstock_sdk::export!(library);
