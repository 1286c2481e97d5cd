// The SDK's types and parameters in the terms of the bridge.

#include "shim.h"

#include "BuildInfo.h"

using namespace Vertica;
using penstock::Type;

namespace shim {
namespace {

Type typeOf(const VerticaType &type) {
    if (type.isBool()) return Type::Boolean;
    if (type.isInt()) return Type::Integer;
    if (type.isFloat()) return Type::Float;
    if (type.isNumeric()) return Type::Numeric;
    if (type.isChar()) return Type::Char;
    if (type.isVarchar()) return Type::Varchar;
    if (type.isLongVarchar()) return Type::LongVarchar;
    if (type.isBinary()) return Type::Binary;
    if (type.isVarbinary()) return Type::Varbinary;
    if (type.isLongVarbinary()) return Type::LongVarbinary;
    if (type.isDate()) return Type::Date;
    if (type.isTime()) return Type::Time;
    if (type.isTimeTz()) return Type::TimeTz;
    if (type.isTimestamp()) return Type::Timestamp;
    if (type.isTimestampTz()) return Type::TimestampTz;
    if (type.isInterval()) return Type::Interval;
    if (type.isIntervalYM()) return Type::IntervalYm;
    return Type::Other;
}

// A parameter of a type that we never declare has no text, and is refused by its name.
void readAll(ParamReader reader, rust::Vec<penstock::Given> &all) {
    for (const std::string &name : reader.getParamNames()) {
        const VerticaType type = reader.getType(name);
        penstock::Given given = {rust::String::lossy(name.data(), name.size()), {}, false};
        std::string text;
        if (type.isBool()) {
            given.is_null = reader.getBoolRef(name) == vbool_null;
            text = reader.getBoolRef(name) == vbool_true ? "true" : "false";
        } else if (type.isInt()) {
            given.is_null = reader.getIntRef(name) == vint_null;
            text = std::to_string(reader.getIntRef(name));
        } else if (type.isStringType()) {
            given.is_null = reader.getStringRef(name).isNull();
            text = reader.getStringRef(name).str();
        }
        for (char byte : text) given.value.push_back(byte);
        all.push_back(std::move(given));
    }
}

// The bridge is compiled once for both ABIs, so no std::string may cross it.
std::string text(const rust::String &string) { return std::string(string.data(), string.size()); }

}  // namespace

penstock::Column describe(const SizedColumnTypes &types, size_t index) {
    const VerticaType &type = types.getColumnType(index);
    const std::string &name = types.getColumnName(index);
    penstock::Column column = {
        rust::String::lossy(name.data(), name.size()), typeOf(type), -1, 0, {}};
    if (column.kind == Type::Other || type.getTypeMod() < 0) return column;
    if (type.isStringType()) column.size = type.getStringLength();
    if (type.isTime() || type.isTimeTz()) column.size = type.getTimePrecision();
    if (type.isTimestamp() || type.isTimestampTz()) column.size = type.getTimestampPrecision();
    if (type.isInterval()) column.size = type.getIntervalPrecision();
    if (type.isNumeric()) {
        column.size = type.getNumericPrecision();
        column.scale = type.getNumericScale();
    }
    return column;
}

void add(SizedColumnTypes &types, const penstock::Column &column) {
    const std::string name = text(column.name);
    switch (column.kind) {
    case Type::Boolean: return types.addBool(name);
    case Type::Integer: return types.addInt(name);
    case Type::Float: return types.addFloat(name);
    case Type::Numeric: return types.addNumeric(column.size, column.scale, name);
    case Type::Varchar: return types.addVarchar(column.size, name);
    case Type::LongVarchar: return types.addLongVarchar(column.size, name);
    case Type::Varbinary: return types.addVarbinary(column.size, name);
    case Type::LongVarbinary: return types.addLongVarbinary(column.size, name);
    case Type::Date: return types.addDate(name);
    case Type::Time: return types.addTime(column.size, name);
    case Type::TimeTz: return types.addTimeTz(column.size, name);
    case Type::Timestamp: return types.addTimestamp(column.size, name);
    case Type::TimestampTz: return types.addTimestampTz(column.size, name);
    case Type::Interval: return types.addInterval(column.size, INTERVAL_DAY2SECOND, name);
    default: throw std::logic_error("no function has a result of this type");
    }
}

std::vector<size_t> arguments(const SizedColumnTypes &types) {
    std::vector<size_t> places;
    types.getArgumentColumns(places);
    return places;
}

void declare(const char *function, SizedColumnTypes &parameters) {
    const auto all = reported([&] { return penstock::declared(function); }, [] {});
    for (const penstock::Declared &each : all) {
        const std::string name = text(each.name);
        const SizedColumnTypes::Properties shown(each.is_visible, false, true, text(each.summary));
        switch (each.kind) {
        case Type::Boolean: parameters.addBool(name, shown); break;
        case Type::Integer: parameters.addInt(name, shown); break;
        default: parameters.addVarchar(each.length, name, shown);
        }
    }
}

penstock::Statement statement(ServerInterface &server, const char *function,
                              const SizedColumnTypes &types) {
    penstock::Statement statement = {
        function, {}, {}, {}, rust::String::lossy(server.getLocale().c_str())};
    readAll(server.getParamReader(), statement.parameters);
    readAll(server.getUDSessionParamReader("library"), statement.settings);
    readAll(server.getUDSessionParamReader("public"), statement.settings);
    for (size_t place : arguments(types)) statement.columns.push_back(describe(types, place));
    return statement;
}

void fail(const std::string &message) {
    vt_report_error(0, "%s", message.c_str());
    // The macro throws, but is not declared to.
    throw std::runtime_error(message);
}

}  // namespace shim

namespace {
const std::string version(penstock::version().data(), penstock::version().size());
}

RegisterLibrary("Penstock", "", version.c_str(), VERTICA_BUILD_ID_SDK_Version, "",
                "JSON functions, sandboxed plugins and ODBC loads", "", "");
