//! `CREATE`, `ALTER` and `DROP PIPELINE`. A pipeline is a microbatch of a scheduler, which is made with its first.

use std::time::Duration;

use penstock_catalog::scheduler::{
    Microbatch, PIPELINES, Store, Values, check_repeatable, interval, is_template,
};
use penstock_catalog::secrets::STORED_SECRET;
use penstock_core::{
    Error, Name, REJECTED, RejectDestination, Result, SourceSpec, StartAt, did_you_mean,
    external_rejects, quote_text, quote_value,
};
use penstock_dataflow::LoadHost;
use penstock_load::{ContinuousLoad, SessionHost};
use penstock_sdk::Shape;
use penstock_session::{ExternalTable, SecretScope, Session};
use penstock_syntax::{PipelineAction, PipelineDefinition, PipelineStatement};

/// The frame of a scheduler's pipelines, unless one of them asks for a shorter.
const FRAME: Duration = Duration::from_secs(1);

/// Runs in the open transaction, or in one of its own.
pub(crate) fn change(
    session: &mut Session,
    sql: &str,
    PipelineStatement { name, action }: &PipelineStatement,
) -> Result<()> {
    let (scheduler, own) = match &name.parts[..] {
        [own] => (PIPELINES.to_owned(), own),
        [scheduler, own] => (scheduler.to_lowercase(), own),
        _ => {
            return Err(Error::invalid_at(
                name.span.start,
                "a pipeline has a name, which may follow that of a scheduler",
            ));
        }
    };
    Store::new(session, &scheduler).atomically(|store| {
        if let PipelineAction::Create(definition) = action {
            store.link.transaction()?.lock(&scheduler)?;
            let defined = Defined::check(store.link, sql, definition)?;
            store.ensure()?;
            return create(store, name, sql, definition, &defined);
        }
        let exists = !store.tables()?.is_empty() && store.check().map(|()| true)?;
        match (exists.then(|| store.microbatch(own)).transpose()?.flatten(), action) {
            (Some(microbatch), _) => alter(store, &microbatch, action).and_then(|()| tidy(store)),
            (None, PipelineAction::Drop { if_exists: true }) => {
                store.warnings.notice(format!("pipeline {name} does not exist; nothing is done"));
                Ok(())
            }
            (None, _) => {
                let all = if exists { Microbatch::read(store, "true")? } else { Vec::new() };
                let advice = did_you_mean(own, all.iter().map(|other| &*other.name))
                    .map(|advice| format!("; {advice}"));
                Err(Error::invalid_at(
                    name.span.start,
                    format!("pipeline {name} does not exist{}", advice.unwrap_or_default()),
                ))
            }
        }
    })
}

/// What a definition loads, and where to.
struct Defined {
    /// What its connector calls the source.
    source: String,
    is_polled: bool,
    /// Each is a schema and a table.
    target: [String; 2],
    rejects: [String; 2],
}

impl Defined {
    /// Fails as the pipeline's loads would before they read.
    fn check(session: &mut Session, sql: &str, definition: &PipelineDefinition) -> Result<Self> {
        let spec = &definition.copy.spec;
        check_repeatable(&definition.copy)?;
        if matches!(spec.source, SourceSpec::Rejects(_)) {
            return Err(Error::invalid(
                "a pipeline cannot follow rejects; `penstock rejects --replay` loads them again",
            ));
        }
        let connector = SessionHost::new(session, None).connector(&spec.source)?;
        let (source, is_polled) = (connector.identity(spec)?, connector.shape() != Shape::Messages);
        let wrong = |name: &Name, cause: &str| Error::invalid_at(name.span.start, cause);
        let in_schema = |name: &Name, schema: &str| match &session.folded(sql, name).parts[..] {
            [table] => Ok([schema.to_owned(), table.clone()]),
            [schema, table] => Ok([schema.clone(), table.clone()]),
            _ => Err(wrong(name, "give a table's name, or a schema's and a table's")),
        };
        let current_schema = || session.database().value("SELECT current_schema()", &[]);
        let has_table = !spec.table.parts.iter().any(|part| is_template(part));
        let external = session.external(&spec.table.parts)?;
        let target = if has_table {
            let table = session.table(&spec.table)?;
            match &table.parts[..] {
                [catalog, namespace, name] if table.is_external => {
                    [format!("{catalog}.{namespace}"), name.clone()]
                }
                [_, schema, name] if SessionHost::new(session, Some(&table)).has_checkpoints() => {
                    [schema.clone(), name.clone()]
                }
                _ => {
                    return Err(wrong(
                        &spec.table,
                        "a pipeline's table must be in the database that holds its checkpoints",
                    ));
                }
            }
        } else if is_polled {
            return Err(wrong(
                &spec.table,
                "only a pipeline of topics can name its tables after them",
            ));
        } else if let Some(ExternalTable { name, .. }) = &external {
            [name[..2].join("."), name[2].clone()]
        } else {
            in_schema(&spec.table, &current_schema()?)?
        };
        let beside = match external {
            Some(_) => [current_schema()?, external_rejects(&target)],
            None => [target[0].clone(), format!("{}{REJECTED}", target[1])],
        };
        let rejects = match &spec.rejects.destination {
            Some(RejectDestination::Table(name)) => in_schema(name, &beside[0])?,
            _ => beside,
        };
        let mut spec = spec.clone();
        spec.rejects.destination =
            Some(RejectDestination::Table(Name { parts: rejects.to_vec(), span: 0..0 }));
        ContinuousLoad::check(session, &spec, has_table)?;
        Ok(Self { source, is_polled, target, rejects })
    }

    /// Whether a stored microbatch has the same source and target.
    fn is_like(&self, session: &Session, other: &Microbatch) -> bool {
        let source = || {
            let spec = other.load_spec("", "").ok().filter(|_| other.pipeline.is_some())?;
            SessionHost::new(session, None).connector(&spec.source).ok()?.identity(&spec).ok()
        };
        other.target == self.target && source().as_ref() == Some(&self.source)
    }
}

fn create(
    store: &mut Store<'_, Session>,
    name: &Name,
    sql: &str,
    definition: &PipelineDefinition,
    defined: &Defined,
) -> Result<()> {
    let refuse = |cause: String| Err(Error::invalid_at(name.span.start, cause));
    let old = store.microbatch(name.last())?;
    let has_moved = old.as_ref().is_none_or(|old| !defined.is_like(store.link, old));
    match &old {
        Some(old) if old.pipeline.as_ref().is_none_or(|pipeline| pipeline.parent.is_some()) => {
            return refuse(format!("{name} is a microbatch that no CREATE PIPELINE has made"));
        }
        Some(_) if !definition.replaces => {
            return refuse(format!(
                "pipeline {name} exists already; CREATE OR REPLACE changes it, and keeps its place"
            ));
        }
        Some(_) if has_moved && definition.start.is_none() => {
            return refuse(format!(
                "this gives pipeline {name} another source or target; say where it starts with START AT EARLIEST, LATEST or a time"
            ));
        }
        _ => {}
    }
    let others = if has_moved { Microbatch::read(store, "parent IS NULL")? } else { Vec::new() };
    if let Some(twin) = others
        .iter()
        .find(|other| defined.is_like(store.link, other))
        .filter(|_| defined.is_polled || definition.start.is_none())
    {
        let advice = if defined.is_polled {
            "each file or row would go to only one of the two"
        } else {
            "START AT says where this one starts all the same"
        };
        return refuse(format!(
            "pipeline {} loads the same source into the same table; {advice}",
            twin.name
        ));
    }

    let written = &sql[definition.text.clone()];
    let text = store.link.without_secrets(written, SecretScope::Scheduler(&store.name))?;
    let is_same = |old: &&Microbatch| {
        old.pipeline.as_ref().is_some_and(|old| {
            old.definition == text && old.every == definition.every && old.start == definition.start
        })
    };
    if old.as_ref().filter(is_same).is_some() && !has_moved {
        return Ok(());
    } else if text != written {
        store.warnings.warn(STORED_SECRET);
    }
    let shared: Values = vec![
        ("definition", quote_text(&text)),
        ("period", quote_value(definition.every.as_deref())),
    ];
    let mut values = store.destination(&defined.target, &defined.rejects)?;
    values.extend(shared.clone());
    values.push((
        "declared_start",
        quote_value(definition.start.map(|start| start.to_string()).as_deref()),
    ));
    if has_moved {
        let start = quote_text(&definition.start.unwrap_or(StartAt::Earliest).to_string());
        values.extend([
            ("start_at", start),
            ("pending", "'START'".into()),
            ("has_marked", "false".into()),
        ]);
    }
    let id = match &old {
        Some(old) => {
            if has_moved || old.rejects != defined.rejects && old.sources.is_empty() {
                release(store, old)?;
            }
            store.update("stream_microbatches", &format!("parent = {}", old.id), shared)?;
            store
                .update("stream_microbatches", &format!("id = {}", old.id), values)
                .map(|()| old.id)?
        }
        None => {
            values.extend([
                ("microbatch", quote_text(name.last())),
                ("consumer_group_id", "''".into()),
            ]);
            store.create("stream_microbatches", values)?
        }
    };
    if has_moved && defined.is_polled {
        store.add_source(
            id,
            (old.as_ref().map_or(name.last(), |old| &old.name), ""),
            &defined.source,
            1,
        )?;
    }
    tidy(store)
}

fn alter(
    store: &mut Store<'_, Session>,
    microbatch: &Microbatch,
    action: &PipelineAction,
) -> Result<()> {
    let Microbatch { id, name, .. } = microbatch;
    let value = match action {
        PipelineAction::Pause => ("enabled", "false".into()),
        PipelineAction::Resume => ("enabled", "true".into()),
        PipelineAction::Acknowledge => ("loss", "NULL".into()),
        PipelineAction::Reset(start) => {
            store.family(*id)?.iter().try_for_each(|each| {
                store.restart(each, *start, &format!("it is reset to {start}"))
            })?;
            store.update(
                "stream_microbatches",
                &format!("id = {id} AND definition IS NOT NULL AND parent IS NULL"),
                vec![("pending", "'RESET'".into())],
            )?;
            ("start_at", quote_text(&start.to_string()))
        }
        _ if microbatch.pipeline.as_ref().is_none_or(|pipeline| pipeline.parent.is_some()) => {
            return Err(Error::invalid(format!(
                "{name} is a microbatch that no CREATE PIPELINE has made"
            )));
        }
        PipelineAction::Drop { .. } | PipelineAction::Create(_) => {
            release(store, microbatch)?;
            return store
                .change(&format!("DELETE FROM :schema.stream_microbatches WHERE id = {id}"))
                .map(drop);
        }
    };
    store.update("stream_microbatches", &format!("{id} IN (id, parent)"), vec![value])
}

/// Takes a pipeline's sources away. Its tables remember how far those were loaded.
fn release(store: &mut Store<'_, Session>, pipeline: &Microbatch) -> Result<()> {
    store
        .family(pipeline.id)?
        .iter()
        .try_for_each(|each| penstock_scheduler::hand_back(store, each))?;
    store.remove_sources(pipeline)
}

/// Deletes what no pipeline needs any more, and tells a running scheduler of the change.
fn tidy(store: &mut Store<'_, Session>) -> Result<()> {
    let all = Microbatch::read(store, "true")?;
    if all.iter().all(|each| each.pipeline.is_some())
        && store.find("stream_load_specs", "load_spec <> 'pipeline'")?.is_none()
    {
        let frame = all.iter().filter_map(Microbatch::every).fold(FRAME, Duration::min);
        store.update("stream_scheduler", "true", vec![("frame_duration", interval(frame))])?;
        store.change("DELETE FROM :schema.stream_targets WHERE id NOT IN (SELECT target FROM :schema.stream_microbatches)")?;
        store.change(&format!(
            "DELETE FROM {} AS secrets WHERE scheduler = {} \
             AND NOT EXISTS (SELECT 1 FROM :schema.stream_microbatches WHERE strpos(definition, secrets.id) > 0)",
            store.secrets_table(),
            quote_text(&store.name)
        ))?;
    }
    store.note_change().map(drop)
}
