// The double's types and values. They lie in memory as the server's do.

#pragma once

#include <cstdint>
#include <cstdio>
#include <cstring>
#include <string>
#include <vector>

#define vt_report_error(code, ...)                                \
    do {                                                          \
        char formatted[2048];                                     \
        std::snprintf(formatted, sizeof formatted, __VA_ARGS__);  \
        Vertica::throwError(code, formatted, __FILE__, __LINE__); \
    } while (false)

// Each type: its name in the SDK's methods, its name among the OIDs, and that OID.
#define DOUBLE_TYPES(EACH)                  \
    EACH(Bool, Bool, 5)                     \
    EACH(Int, Int8, 6)                      \
    EACH(Float, Float8, 7)                  \
    EACH(Char, Char, 8)                     \
    EACH(Varchar, Varchar, 9)               \
    EACH(Date, Date, 10)                    \
    EACH(Time, Time, 11)                    \
    EACH(Timestamp, Timestamp, 12)          \
    EACH(TimestampTz, TimestampTz, 13)      \
    EACH(Interval, Interval, 14)            \
    EACH(TimeTz, TimeTz, 15)                \
    EACH(Numeric, Numeric, 16)              \
    EACH(Varbinary, Varbinary, 17)          \
    EACH(IntervalYM, IntervalYM, 114)       \
    EACH(LongVarchar, LongVarchar, 115)     \
    EACH(LongVarbinary, LongVarbinary, 116) \
    EACH(Binary, Binary, 117)

using Oid = unsigned long long;
#define DOUBLE_OID(Name, OidName, number) constexpr Oid OidName##OID = number;
DOUBLE_TYPES(DOUBLE_OID)

constexpr int INTERVAL_DAY2SECOND = 0x1C08;

namespace Vertica {

using Throw = void (*)(int, const std::string &, const char *, int);
extern Throw throwError;

using int32 = int;
using vint = long long;
using vfloat = double;
using vbool = uint8_t;
constexpr vint vint_null = INT64_MIN;
constexpr vbool vbool_true = 1, vbool_null = 2;

class VerticaType {
public:
    VerticaType(Oid oid, int32 modifier) : oid(oid), modifier(modifier) {}
    Oid getTypeOid() const { return oid; }
    int32 getTypeMod() const { return modifier; }

#define DOUBLE_IS(Name, OidName, number) \
    bool is##Name() const { return oid == number; }
    DOUBLE_TYPES(DOUBLE_IS)
    bool isStringType() const {
        return isChar() || isVarchar() || isVarbinary() || (oid >= 115 && oid <= 117);
    }

    int32 getStringLength() const { return modifier - 4; }
    int32 getNumericPrecision() const { return (modifier - 4) >> 16; }
    int32 getNumericScale() const { return (modifier - 4) & 0xFFFF; }
    int32 getTimePrecision() const { return modifier; }
    int32 getTimestampPrecision() const { return modifier; }
    int32 getIntervalPrecision() const { return modifier & 0xFFFF; }

    int32 getMaxSize() const {
        if (isStringType()) return getStringLength() + 8;
        return isBool() ? 1 : isNumeric() ? (getNumericPrecision() / 19 + 1) * 8 : 8;
    }

private:
    Oid oid;
    int32 modifier;
};

// A view of four bytes of length, four that are zero, and then the string.
class VString {
public:
    VString(char *cell, uint32_t room) : cell(cell), room(room) {}

    uint32_t length() const {
        uint32_t length;
        std::memcpy(&length, cell, sizeof length);
        return length;
    }

    bool isNull() const { return length() == UINT32_MAX; }
    const char *data() const { return cell + 8; }
    std::string str() const { return isNull() ? "" : std::string(data(), length()); }
    void setNull() { setLength(UINT32_MAX); }

    void copy(const char *bytes, uint32_t length) {
        if (length > room)
            vt_report_error(0, "%u bytes are written to a string of %u", length, room);
        setLength(length);
        if (length > 0) std::memcpy(cell + 8, bytes, length);
    }

    char *cell;

private:
    void setLength(uint64_t length) { std::memcpy(cell, &length, sizeof length); }

    uint32_t room;
};

struct VNumeric {
    unsigned long long *words;
    int nwds;
};

struct ColumnTypes {
    void addVarchar() { colTypes.push_back(VarcharOID); }
    void addLongVarchar() { colTypes.push_back(LongVarcharOID); }
    void addAny() { takesAny = true; }
    bool isVarArgs() const { return takesAny; }

    std::vector<Oid> colTypes;
    bool takesAny = false;
};

class SizedColumnTypes {
    using Name = const std::string &;

public:
    struct Properties {
        Properties(bool = false, bool = false, bool = true, const std::string & = "") {}
    };

    void addArg(const VerticaType &type, Name name) { columns.push_back({type, name}); }

    void addPartitionColumn(const VerticaType &type, Name name) {
        addArg(type, name);
        partitions++;
    }

    void addBool(Name name, Properties = {}) { addArg({BoolOID, -1}, name); }
    void addInt(Name name, Properties = {}) { addArg({Int8OID, -1}, name); }
    void addFloat(Name name) { addArg({Float8OID, -1}, name); }
    void addDate(Name name) { addArg({DateOID, -1}, name); }
    void addTime(int32 digits, Name name) { addArg({TimeOID, digits}, name); }
    void addTimeTz(int32 digits, Name name) { addArg({TimeTzOID, digits}, name); }
    void addTimestamp(int32 digits, Name name) { addArg({TimestampOID, digits}, name); }
    void addTimestampTz(int32 digits, Name name) { addArg({TimestampTzOID, digits}, name); }
    void addInterval(int32 digits, int32 range, Name name) {
        addArg({IntervalOID, range << 16 | digits}, name);
    }
    void addNumeric(int32 digits, int32 scale, Name name) {
        addArg({NumericOID, (digits << 16 | scale) + 4}, name);
    }
    void addVarchar(int32 bytes, Name name, Properties = {}) {
        addString(VarcharOID, bytes, 65000, name);
    }
    void addVarbinary(int32 bytes, Name name) { addString(VarbinaryOID, bytes, 65000, name); }
    void addLongVarchar(int32 bytes, Name name) {
        addString(LongVarcharOID, bytes, 32000000, name);
    }
    void addLongVarbinary(int32 bytes, Name name) {
        addString(LongVarbinaryOID, bytes, 32000000, name);
    }

    size_t getColumnCount() const { return columns.size(); }
    const VerticaType &getColumnType(size_t index) const { return columns.at(index).first; }
    const std::string &getColumnName(size_t index) const { return columns.at(index).second; }

    void getArgumentColumns(std::vector<size_t> &places) const {
        for (size_t place = partitions; place < columns.size(); place++) places.push_back(place);
    }

private:
    void addString(Oid oid, int32 bytes, int32 most, Name name) {
        if (bytes > most) vt_report_error(0, "this type holds %d bytes at most", most);
        addArg({oid, bytes + 4}, name);
    }

    std::vector<std::pair<VerticaType, std::string>> columns;
    size_t partitions = 0;
};

}  // namespace Vertica
