//! One function of a library: what it says of itself, and how to start it.

use std::fmt;
use std::sync::Arc;

use penstock_sdk::contract::{
    Argument, Description, OpenRequest, Properties, Property, Rewritten, Scan,
};
use penstock_sdk::convert::Style;
use penstock_sdk::{Column, DataType, Error, Nesting, Open, Shape, Wanted};

use crate::context::Imports;
use crate::instance::{Guard, Twin};
use crate::sandbox::Component;
use crate::{
    ArgumentError, Context, Converter, Failure, Filter, Function, Library, Limits, Parser,
    PluginError, arguments, check,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Filter,
    Parser,
    Scalar,
    Table,
    Rewriter,
}

impl Kind {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "filter" => Self::Filter,
            "parser" => Self::Parser,
            "scalar" => Self::Scalar,
            "table" => Self::Table,
            "rewriter" => Self::Rewriter,
            _ => return None,
        })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Filter => "filter",
            Self::Parser => "parser",
            Self::Scalar => "scalar function",
            Self::Table => "transform function",
            Self::Rewriter => "rewriter",
        })
    }
}

#[derive(Clone)]
pub struct Plugin {
    pub(crate) library: Arc<Library>,
    /// Its place in the library's description.
    pub(crate) index: usize,
    pub(crate) name: Arc<str>,
    pub(crate) kind: Kind,
    pub(crate) is_native: bool,
}

impl Plugin {
    /// What statements call it, which need not be what its library does.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn renamed(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    pub fn library(&self) -> &Library {
        &self.library
    }

    pub fn limits(&self) -> &Limits {
        &self.library.limits
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn description(&self) -> &Description {
        &self.library.described.functions[self.index]
    }

    pub fn is_native(&self) -> bool {
        self.is_native
    }

    /// The shape in which a filter or parser takes what the stage before gives as `offered`.
    pub fn input(&self, offered: Shape) -> Shape {
        match self.description().properties.value("input") {
            Some("messages") => Shape::Messages,
            Some("any") => offered,
            _ => Shape::Stream,
        }
    }

    /// The shape of a filter's output.
    pub fn output(&self, input: Shape) -> Shape {
        match self.description().properties.value("output") {
            Some("messages") => Shape::Messages,
            Some("same") => input,
            _ => Shape::Stream,
        }
    }

    /// Whether no message affects the output of another.
    pub fn is_stateless(&self) -> bool {
        self.description().properties.is_set("stateless")
    }

    /// Whether queries call it: it is scalar or table-valued.
    pub fn is_function(&self) -> bool {
        matches!(self.kind, Kind::Scalar | Kind::Table)
    }

    pub fn is_called_on_null(&self) -> bool {
        self.description().properties.is_set("called-on-null")
    }

    pub fn is_volatile(&self) -> bool {
        self.description().properties.is_set("volatile")
    }

    pub fn wants_tombstones(&self) -> bool {
        self.description().properties.is_set("tombstones")
    }

    /// Whether a parser fills a column with this `role`.
    pub fn fills(&self, role: &str) -> bool {
        let roles = self.description().properties.value("roles").unwrap_or_default();
        roles.split(',').any(|each| each.trim() == role)
    }

    /// Whether a parser's files have numbered records, and no lines.
    pub fn is_binary(&self) -> bool {
        self.description().properties.is_set("binary")
    }

    pub fn is_built_in(&self) -> bool {
        self.library.digest.is_empty()
    }

    pub fn side_columns(&self) -> impl Iterator<Item = &str> {
        let names = self.description().properties.value("side-columns").unwrap_or_default();
        names.split(',').map(str::trim).filter(|name| !name.is_empty())
    }

    pub fn check_arguments(&self, given: &[Argument]) -> Result<Vec<Argument>, ArgumentError> {
        arguments::check_arguments(self.name(), &self.description().parameters, given)
    }

    pub fn error(&self, failure: Failure) -> PluginError {
        PluginError {
            library: self.library.name.clone(),
            function: self.name().to_owned(),
            failure,
        }
    }

    pub fn open_filter(
        &self,
        mut request: OpenRequest,
        context: &Context,
    ) -> Result<Filter, PluginError> {
        request.function.clone_from(&self.description().name);
        let guard = self.guard(&request.arguments, context);
        let open = Open { request: &request, host: guard.imports.clone() };
        let twin = guard.call(|| {
            Ok(match self.code()? {
                Code::Native(library) => Twin::Native(library.open_filter(&open)?.into()),
                Code::Sandboxed(component) => {
                    Twin::Sandboxed(component.open_filter(request.clone(), &guard.imports)?.into())
                }
            })
        })?;
        Ok(Filter { guard, twin, input: open.shape(), output: self.output(open.shape()) })
    }

    pub fn open_parser(
        &self,
        mut request: OpenRequest,
        context: &Context,
    ) -> Result<Parser, PluginError> {
        request.function.clone_from(&self.description().name);
        let guard = self.guard(&request.arguments, context);
        let converters = guard.call(|| Ok(self.share_conversion(&mut request, context)?))?;
        let open = Open { request: &request, host: guard.imports.clone() };
        let twin = guard.call(|| {
            Ok(match self.code()? {
                Code::Native(library) => Twin::Native(library.open_parser(&open)?.into()),
                Code::Sandboxed(component) => {
                    Twin::Sandboxed(component.open_parser(request.clone(), &guard.imports)?.into())
                }
            })
        })?;
        Ok(Parser { guard, twin, input: open.shape(), converters })
    }

    /// Gives the host's converters, and asks the parser for each column in a form that leaves to the host
    /// whatever the parser's description does not say that it does.
    fn share_conversion(
        &self,
        request: &mut OpenRequest,
        context: &Context,
    ) -> Result<Vec<Converter>, Error> {
        let properties = &self.description().properties;
        let knows_options = properties.is_set("column-options");
        let keeps_to_allow = knows_options && properties.is_set("allow");
        let (mut columns, mut converters) = (Wanted::from_fields(&request.columns)?, Vec::new());
        for wanted in &mut columns {
            let mut converted = wanted.clone();
            if keeps_to_allow {
                // The host must not decode the bytes a second time.
                if matches!(wanted.column.data_type, DataType::Binary | DataType::PaddedBinary) {
                    converted.options.retain(|option| option.name != "format");
                }
            } else if needs_host(wanted, knows_options, &request.properties)? {
                *wanted = Column::new(&wanted.column.name, DataType::Text).into();
            } else {
                wanted.column.width = None;
            }
            converters.push(Converter::new(&converted, &request.properties, context)?);
        }
        request.columns = Wanted::to_fields(&columns);
        Ok(converters)
    }

    pub fn open_function(
        &self,
        mut request: OpenRequest,
        context: &Context,
    ) -> Result<Function, PluginError> {
        request.function.clone_from(&self.description().name);
        let guard = self.guard(&request.arguments, context);
        let open = Open { request: &request, host: guard.imports.clone() };
        let (twin, converters) = guard.call(|| {
            let (twin, binding) = match self.code()? {
                Code::Native(library) => {
                    let (function, binding) = library.open_function(&open)?;
                    (Twin::Native(function.into()), binding)
                }
                Code::Sandboxed(component) => {
                    let (function, binding) =
                        component.open_function(request.clone(), &guard.imports)?;
                    (Twin::Sandboxed(function.into()), binding)
                }
            };
            let columns = binding.columns.iter().map(Column::from_field);
            let columns = columns.collect::<Result<Vec<_>, _>>()?;
            check::result_columns(&columns, self.kind)?;
            let converter =
                |column: Column| Converter::new(&column.into(), &request.properties, context);
            Ok((twin, columns.into_iter().map(converter).collect::<Result<_, _>>()?))
        })?;
        Ok(Function { guard, twin, converters })
    }

    pub fn rewrite(&self, mut scan: Scan, context: &Context) -> Result<Rewritten, PluginError> {
        scan.function.clone_from(&self.description().name);
        let (guard, columns) = (self.guard(&scan.arguments, context), scan.local_columns.len());
        guard.call(|| {
            let rewritten = match self.code()? {
                Code::Native(library) => library.rewrite(&scan, &*guard.imports)?,
                Code::Sandboxed(component) => component.rewrite(scan, &guard.imports)?,
            };
            let exist = rewritten.columns.iter().all(|&column| (column as usize) < columns);
            check::require(exist, "it names a column that the table lacks")?;
            Ok(rewritten)
        })
    }

    fn code(&self) -> Result<Code<'_>, Failure> {
        match self.library.native.as_deref().filter(|_| self.is_native) {
            Some(native) => Ok(Code::Native(native)),
            None => self.library.code.component().map(Code::Sandboxed),
        }
    }

    fn guard(&self, arguments: &[Argument], context: &Context) -> Guard {
        let secrets = arguments::secrets(&self.description().parameters, arguments);
        let imports = Imports::new(context, self.name(), secrets)
            .limited(self.library.limits, self.library.code.memory.clone());
        Guard { plugin: self.clone(), imports }
    }
}

/// Whether a parser that does not keep to `allow` must give a column as text. One that `knows_options`
/// converts text itself, and would round a number or drop part of a time unasked.
fn needs_host(wanted: &Wanted, knows_options: bool, request: &[Property]) -> Result<bool, Error> {
    let has_style = Style::of(wanted, request)?.is_some();
    Ok(match wanted.column.data_type {
        _ if wanted.nesting != Nesting::Flat || wanted.is_narrow() => true,
        DataType::Text
        | DataType::Char
        | DataType::Json
        | DataType::Binary
        | DataType::PaddedBinary => has_style,
        _ if !knows_options => has_style,
        DataType::Numeric { .. } => true,
        other => {
            other.is_temporal()
                || wanted.allowed().is_some_and(|allowed| allowed.round || allowed.null)
        }
    })
}

/// Two are equal if a call of either runs the same code.
impl PartialEq for Plugin {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.library.code, &other.library.code) && self.index == other.index
    }
}

enum Code<'a> {
    Native(&'a penstock_sdk::Library),
    Sandboxed(&'a Component),
}
