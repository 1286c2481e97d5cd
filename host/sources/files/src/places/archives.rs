//! Files that hold others: zip and tar archives, and workbooks. Each is unpacked once, into a temporary file.

use std::fs;
use std::io::{self, BufReader, Read, Seek, Write};

use glob::Pattern;
use penstock_core::{Cancel, LoadSpec, Warnings};
use penstock_decode::{Decoding, Encoding};
use zip::ZipArchive;

use super::spool::{Budget, Spool};
use super::workbook::{Workbook, WorkbookFormat};
use super::{File, Reader, is_beside_data, order, pattern};
use crate::damage::catch_panic;

/// Each file of a load that has no more is looked into whatever its name is, unless it is remote.
const FEW_FILES: usize = 16;
const ENDINGS: [&str; 10] =
    ["zip", "tar", "tgz", "txz", "tbz2", "xlsx", "xlsm", "xlsb", "xls", "ods"];

/// An archive may hold workbooks and archives, but those no more.
const MAX_DEPTH: usize = 2;
const MAX_MEMBERS: usize = 100_000;

/// Where a tar archive has its mark.
const TAR_MARK: std::ops::Range<usize> = 257..262;

/// What a file's first bytes show it to be, once decompressed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Container {
    Zip,
    Tar,
    /// Microsoft's compound file, which an old workbook is.
    Compound,
}

impl Container {
    pub(crate) fn of(start: &[u8]) -> Option<Self> {
        match start {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Self::Zip),
            [0xD0, 0xCF, 0x11, 0xE0, 0xA1, 0xB1, 0x1A, 0xE1, ..] => Some(Self::Compound),
            _ if start.get(TAR_MARK) == Some(b"ustar") && start[..TAR_MARK.start].contains(&0) => {
                Some(Self::Tar)
            }
            _ => None,
        }
    }
}

/// Whether a name is one that archives and workbooks have.
pub(crate) fn has_container_name(name: &str) -> bool {
    let last = name.rsplit('/').next().unwrap_or_default();
    last.split('.')
        .skip(1)
        .any(|part| ENDINGS.iter().any(|ending| part.eq_ignore_ascii_case(ending)))
}

/// Gives the files that the files of one load hold.
pub struct Unpacker<'a> {
    members: Option<Pattern>,
    sheet: Option<&'a str>,
    has_few_files: bool,
    cancel: &'a Cancel,
    warnings: &'a Warnings,
    spool: Option<Spool>,
    has_unpacked: bool,
    has_workbook: bool,
}

impl<'a> Unpacker<'a> {
    /// For a load of so many files, by its `MEMBERS` and its `SHEET`.
    pub fn new(
        spec: &'a LoadSpec,
        files: usize,
        cancel: &'a Cancel,
        warnings: &'a Warnings,
    ) -> io::Result<Self> {
        Ok(Self {
            members: spec.members.as_ref().map(|(text, _)| pattern(text)).transpose()?,
            sheet: spec.sheet.as_ref().map(|(name, _)| &**name),
            has_few_files: files <= FEW_FILES,
            cancel,
            warnings,
            spool: None,
            has_unpacked: false,
            has_workbook: false,
        })
    }

    /// The members of an archive, or the sheet of a workbook. There is none for any other file.
    pub fn unpack(&mut self, file: &File) -> io::Result<Option<Vec<File>>> {
        let is_asked = self.members.is_some() || self.sheet.is_some();
        if file.is_pipe()
            || !(is_asked
                || has_container_name(&file.name)
                || (self.has_few_files && !file.is_remote))
        {
            return Ok(None);
        }
        let mut budget = Budget::of(file, self.cancel);
        catch_panic(|| self.contents(file, 0, &mut budget).map_err(|error| error.to_string()))
            .map_err(io::Error::other)
    }

    /// Whether any file was an archive or a workbook.
    pub fn has_unpacked(&self) -> bool {
        self.has_unpacked
    }

    /// The clause that has had nothing to apply to, if there is one.
    pub fn idle_clause(&self) -> Option<&'static str> {
        let sheet = (self.sheet.is_some() && !self.has_workbook)
            .then_some("SHEET (--sheet) applies to workbooks only");
        sheet.or((self.members.is_some() && !self.has_unpacked)
            .then_some("MEMBERS (--members) applies to archives only"))
    }

    fn decompressed(&self, file: &File) -> io::Result<Reader> {
        Decoding { compression: None, encoding: Some(Encoding::BYTES) }
            .apply(file.open(self.cancel)?)
    }

    fn contents(
        &mut self,
        file: &File,
        depth: usize,
        budget: &mut Budget<'_>,
    ) -> io::Result<Option<Vec<File>>> {
        let (mut start, mut rest) = (Vec::new(), self.decompressed(file)?);
        // What is wrong with a file that holds no others is for its load to tell.
        _ = rest.by_ref().take(TAR_MARK.end as u64).read_to_end(&mut start);
        let Some(container) = Container::of(&start) else { return Ok(None) };
        if depth == MAX_DEPTH {
            return Err(io::Error::other(format!(
                "{} lies in {MAX_DEPTH} archives, and is one itself",
                file.name
            )));
        }
        self.has_unpacked = true;
        let mut bytes = start.chain(rest);
        let mut members =
            Members { archive: &file.name, depth, chosen: Vec::new(), left_out: Vec::new() };
        if container == Container::Tar {
            for entry in tar::Archive::new(&mut bytes).entries()? {
                let mut entry = entry?;
                let (name, size) =
                    (String::from_utf8_lossy(&entry.path_bytes()).into_owned(), entry.size());
                if entry.header().entry_type().is_file()
                    || entry.header().entry_type().is_gnu_sparse()
                {
                    self.add(&mut members, &name, budget, |out| {
                        match io::copy(&mut entry, out)? {
                            copied if copied < size => Err(io::Error::other("it is cut off")),
                            _ => Ok(()),
                        }
                    })?;
                }
            }
            // A compressed stream has its checksum at the end.
            io::copy(&mut bytes, &mut budget.writer(io::sink()))?;
        } else {
            let mut copy = tempfile::tempfile()?;
            io::copy(&mut bytes, &mut budget.writer(&copy))?;
            copy.rewind()?;
            if container == Container::Compound {
                return self.sheet_of(file, copy, WorkbookFormat::Xls, budget).map(Some);
            }
            let damaged = |error| io::Error::other(format!("its zip data cannot be read: {error}"));
            let mut zip = ZipArchive::new(BufReader::new(&copy)).map_err(damaged)?;
            if let Some(format) = workbook_format(&zip)? {
                check_parts(&mut zip, budget)?;
                return self.sheet_of(file, copy.try_clone()?, format, budget).map(Some);
            }
            for index in 0..zip.len() {
                let mut entry = zip.by_index(index).map_err(damaged)?;
                if entry.is_file() {
                    let name = entry.name().map_err(damaged)?.into_owned();
                    self.add(&mut members, &name, budget, |out| {
                        io::copy(&mut entry, out).map(drop)
                    })?;
                }
            }
        }
        self.finish(members, budget).map(Some)
    }

    fn add(
        &mut self,
        members: &mut Members<'_>,
        name: &str,
        budget: &mut Budget<'_>,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let name = name.trim_start_matches("./");
        let path = format!("{}/{name}", members.archive);
        let last = name.rsplit('/').next().unwrap_or(name);
        let wanted = self.members.as_ref().filter(|_| members.depth == 0);
        if members.chosen.len() + members.left_out.len() >= MAX_MEMBERS {
            return Err(io::Error::other(format!("it has more than {MAX_MEMBERS} members")));
        } else if name.starts_with("__MACOSX/") || last.starts_with('.') {
            return Ok(());
        } else if is_beside_data(&path)
            || wanted.is_some_and(|wanted| !wanted.matches(name) && !wanted.matches(last))
        {
            members.left_out.push(name.to_owned());
            return Ok(());
        }
        let member = self
            .spool()?
            .add(path, budget, fill)
            .map_err(|error| io::Error::other(format!("{name}: {error}")))?;
        members.chosen.push(member);
        Ok(())
    }

    fn finish(
        &mut self,
        Members { depth, mut chosen, left_out, .. }: Members<'_>,
        budget: &mut Budget<'_>,
    ) -> io::Result<Vec<File>> {
        if chosen.is_empty() && !left_out.is_empty() {
            return Err(io::Error::other(format!(
                "none of its members is chosen: {:.300}",
                left_out.join(", ")
            )));
        }
        chosen.sort_by_cached_key(|member| order(&member.name));
        let mut files = Vec::new();
        for member in chosen {
            files
                .extend(self.contents(&member, depth + 1, budget)?.unwrap_or_else(|| vec![member]));
        }
        Ok(files)
    }

    fn spool(&mut self) -> io::Result<&mut Spool> {
        let spool = self.spool.take().map_or_else(Spool::new, Ok)?;
        Ok(self.spool.insert(spool))
    }

    fn sheet_of(
        &mut self,
        file: &File,
        mut copy: fs::File,
        format: WorkbookFormat,
        budget: &mut Budget<'_>,
    ) -> io::Result<Vec<File>> {
        self.has_workbook = true;
        copy.rewind()?;
        let mut workbook = Workbook::open(copy, format)?;
        let sheets =
            self.sheet.map_or_else(|| Ok(None), |wanted| workbook.find(wanted).map(Some))?;
        let sheets = sheets.map_or_else(|| workbook.filled_sheets(), |sheet| Ok(vec![sheet]))?;
        let [sheet, others @ ..] = &sheets[..] else { return Ok(Vec::new()) };
        if !others.is_empty() {
            self.warnings.warn(format!(
                "of {} only the sheet \"{sheet}\" is loaded; --sheet or SHEET names another: {:.300}",
                file.name,
                others.join(", ")
            ));
        }
        let csv = self.spool()?.add(file.name.clone(), budget, |out| workbook.write(sheet, out))?;
        Ok(vec![File { is_sheet: true, ..csv }])
    }
}

/// The members of one archive, so far.
struct Members<'a> {
    archive: &'a str,
    depth: usize,
    chosen: Vec<File>,
    left_out: Vec<String>,
}

fn workbook_format(zip: &ZipArchive<impl Read + Seek>) -> io::Result<Option<WorkbookFormat>> {
    let has = |name: &str| zip.index_for_name(name).is_some();
    Ok(match () {
        () if has("xl/workbook.xml") => Some(WorkbookFormat::Xlsx),
        () if has("xl/workbook.bin") => Some(WorkbookFormat::Xlsb),
        () if has("mimetype") && has("content.xml") => Some(WorkbookFormat::Ods),
        () if has("[Content_Types].xml") => {
            return Err(io::Error::other(
                "it is a document of Word or PowerPoint, and no workbook",
            ));
        }
        () => None,
    })
}

/// Reads each part of a workbook within the budget, since calamine holds some in memory and checks no checksum.
fn check_parts(zip: &mut ZipArchive<impl Read + Seek>, budget: &mut Budget<'_>) -> io::Result<()> {
    (0..zip.len()).try_for_each(|index| {
        io::copy(&mut zip.by_index(index)?, &mut budget.writer(io::sink())).map(drop)
    })
}
