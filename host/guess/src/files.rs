//! The files that the inputs of `penstock load` name, and the columns that their folders' names give.

use penstock_core::{Error, ErrorKind, LoadSpec, PathSpec, Result, Resume, SourceSpec, Warnings};
use penstock_files::{
    File, Settings, Unpacker, is_being_written, is_beside_data, matching, partition_names,
    partition_value, unreadable, with_folder_as_pattern,
};
use penstock_infer::Key;
use penstock_sdk::{DataType, json};
use penstock_session::Session;

use crate::LoadRequest;

/// Folders that show files to be those of a table whose log says which of them count.
const TABLE_FORMATS: [(&str, &str); 2] =
    [("/_delta_log/", "Delta Lake"), (".metadata.json", "Iceberg")];

pub(crate) struct FileSet {
    /// It has only what says which files are read.
    pub spec: LoadSpec,
    /// Those that are finished and not empty, with the members of each archive in its place.
    pub files: Vec<File>,
    pub is_unpacked: bool,
}

impl FileSet {
    pub(crate) fn find(session: &Session, request: &LoadRequest) -> Result<Self> {
        let settings = Settings {
            parameters: session.parameters().clone(),
            environment: session.environment().clone(),
        };
        let (mut paths, mut files) = (Vec::new(), Vec::new());
        for given in [&request.input].into_iter().chain(&request.further_inputs) {
            let text = with_folder_as_pattern(given, &settings);
            let mut found = matching(&text, &settings, session.cancel(), request.may_be_empty)
                .map_err(failure)?;
            found.retain(|file| {
                file.size != Some(0) && (file.name == *given || !is_beside_data(&file.name))
            });
            let is_log = |(mark, _): &&(&str, &str)| {
                found.iter().any(|file| file.name.contains(mark))
                    && found.iter().any(|file| file.name.ends_with(".parquet"))
            };
            if let Some((_, format)) = TABLE_FORMATS.iter().find(is_log) {
                return Err(failure(format!(
                    "{given} is a table of {format}, whose files also hold rows that have been deleted; Penstock does not read that format"
                )));
            }
            let all = found.len();
            found.retain(|file| request.is_stand_in || !is_being_written(file));
            if found.is_empty() && all > 0 && !request.may_be_empty {
                return Err(failure(format!(
                    "{given} is still being written, and is not loaded in part"
                )));
            }
            files.append(&mut found);
            paths.push(PathSpec { text, spreads: Some(true), ..PathSpec::default() });
        }
        let spec = LoadSpec {
            source: SourceSpec::Files(paths),
            resume: (!request.is_stand_in).then(Resume::default),
            members: request.members.clone().map(|pattern| (pattern, 0)),
            sheet: request.sheet.clone().map(|name| (name, 0)),
            ..LoadSpec::default()
        };
        Self::unpacked(session, spec, files, request.parser.is_none() && request.filters.is_empty())
    }

    /// With `looks_into_first`, the first file may be an archive whatever its name is.
    fn unpacked(
        session: &Session,
        mut spec: LoadSpec,
        found: Vec<File>,
        looks_into_first: bool,
    ) -> Result<Self> {
        let (quiet, everything) = (Warnings::to(drop), Some(("*".to_owned(), 0)));
        let unpack = |spec: &LoadSpec, found: &[File]| {
            let mut unpacker = Unpacker::new(spec, found.len(), session.cancel(), &quiet)
                .map_err(|error| Error::invalid(error).concerning("--members"))?;
            let mut files = Vec::new();
            for file in found {
                let members = unpacker
                    .unpack(file)
                    .map_err(|error| failure(unreadable(&file.name, &error)))?;
                files.extend(members.unwrap_or_else(|| vec![file.clone()]));
            }
            files.retain(|file| file.size != Some(0));
            Ok::<_, Error>((files, unpacker.has_unpacked(), unpacker.idle_clause()))
        };
        let (mut files, mut is_unpacked, idle) = unpack(&spec, &found)?;
        if let Some(refusal) = idle.filter(|_| !found.is_empty()) {
            return Err(Error::invalid(refusal));
        }
        let asking = LoadSpec { members: everything, ..spec.clone() };
        if !is_unpacked && looks_into_first && unpack(&asking, &found[..found.len().min(1)])?.1 {
            (files, is_unpacked, _) = unpack(&asking, &found)?;
            spec = asking;
        }
        Ok(Self { spec, files, is_unpacked })
    }
}

fn failure(cause: impl ToString) -> Error {
    Error::of(ErrorKind::Source, cause.to_string())
}

/// The columns for which every file is in a folder named `column=value`, each with the type of those values.
pub(crate) fn partition_columns(files: &[File]) -> Vec<(String, DataType)> {
    let column = |name: &str| {
        let (mut key, mut scratch) = (Key::new(name.to_owned()), Vec::new());
        for file in files {
            if let Some(text) = partition_value(&file.name, name)? {
                let mut value = Vec::new();
                json::quote(text.as_bytes(), &mut value);
                key.add(&value, true, &mut scratch);
            }
        }
        Some((name.to_owned(), key.cast_type()))
    };
    let mut names = files.first().map(|file| partition_names(&file.name)).unwrap_or_default();
    names.dedup();
    names.into_iter().filter_map(column).collect()
}
