// The double's readers and writers. Like the SDK's, each has one view for each column, which the
// next call aims anew, and a setter refuses a column of another type.

#pragma once

#include <algorithm>
#include <map>

#include "values.h"

// The types that are a 64-bit integer.
#define DOUBLE_INTEGERS(EACH) \
    EACH(Int)                 \
    EACH(Date)                \
    EACH(Time)                \
    EACH(TimeTz)              \
    EACH(Timestamp)           \
    EACH(TimestampTz)         \
    EACH(Interval)

namespace Vertica {

class VerticaBlock {
public:
    const SizedColumnTypes &getTypeMetaData() const { return typeMetaData; }

protected:
    explicit VerticaBlock(int count = 0) : count(count) {}

    void addCol(char *first, int stride, const VerticaType &type, const std::string &name = "") {
        cols.push_back(first);
        colstrides.push_back(stride);
        typeMetaData.addArg(type, name);
        strings.emplace_back(nullptr, type.getStringLength());
        numbers.push_back({nullptr, type.getMaxSize() / 8});
    }

    bool advance() {
        if (++index >= count) return false;
        for (size_t column = 0; column < cols.size(); column++) cols[column] += colstrides[column];
        return true;
    }

    const VerticaType &type(size_t column) const { return typeMetaData.getColumnType(column); }

    template <class Value> Value &at(size_t column) const {
        return *reinterpret_cast<Value *>(cols.at(column));
    }

    VString &string(size_t column) {
        strings[column].cell = cols.at(column);
        return strings[column];
    }

    VNumeric &number(size_t column) {
        numbers[column].words = &at<unsigned long long>(column);
        return numbers[column];
    }

    static void check(bool fits) {
        if (!fits) vt_report_error(0, "a setter is used on a column of another type");
    }

    template <class Value> void set(bool fits, size_t column, Value value) {
        check(fits);
        at<Value>(column) = value;
    }

    static vint nullOf(const VerticaType &type) {
        return type.isFloat() ? INT64_MAX - 1 : vint_null;
    }

    void clear(size_t column) {
        if (type(column).isStringType()) return string(column).setNull();
        if (type(column).isBool()) return set(true, column, vbool_null);
        std::memset(cols[column], 0, type(column).getMaxSize());
        at<vint>(column) = nullOf(type(column));
    }

    std::vector<char *> cols;
    std::vector<int> colstrides;
    int count, index = 0;
    SizedColumnTypes typeMetaData;

private:
    std::vector<VString> strings;
    std::vector<VNumeric> numbers;
};

struct BlockReader : VerticaBlock {
    BlockReader(size_t, int rows, const int *) : VerticaBlock(rows) {}

#define DOUBLE_GET(Name) \
    const vint &get##Name##Ref(size_t column) const { return at<vint>(column); }
    DOUBLE_INTEGERS(DOUBLE_GET)
    DOUBLE_GET(IntervalYM)
    const vfloat &getFloatRef(size_t column) const { return at<vfloat>(column); }
    const vbool &getBoolRef(size_t column) const { return at<vbool>(column); }
    const VString &getStringRef(size_t column) { return string(column); }
    const VNumeric &getNumericRef(size_t column) { return number(column); }
    bool next() { return advance(); }

    bool isNull(int column) {
        if (type(column).isStringType()) return string(column).isNull();
        if (type(column).isBool()) return at<vbool>(column) == vbool_null;
        return at<vint>(column) == nullOf(type(column));
    }
};

struct PartitionReader : BlockReader {
    explicit PartitionReader(size_t columns) : BlockReader(columns, 0, nullptr) {}
    virtual ~PartitionReader() = default;
    virtual bool readNextBlock() = 0;
    bool next() { return advance() || readNextBlock(); }
};

struct BlockWriter : VerticaBlock {
    BlockWriter(char *first, int stride, int rows, const int *, const VerticaType &type)
        : VerticaBlock(rows) {
        addCol(first, stride, type);
    }

#define DOUBLE_SET_ONLY(Name) \
    void set##Name(vint value) { set(type(0).is##Name(), 0, value); }
    DOUBLE_INTEGERS(DOUBLE_SET_ONLY)
    DOUBLE_SET_ONLY(IntervalYM)
    void setFloat(vfloat value) { set(type(0).isFloat(), 0, value); }
    void setBool(vbool value) { set(type(0).isBool(), 0, value); }
    void setNull() { clear(0); }
    VString &getStringRef() { return check(type(0).isStringType()), string(0); }
    VNumeric &getNumericRef() { return check(type(0).isNumeric()), number(0); }
    void next() { advance(); }
};

struct PartitionWriter : VerticaBlock {
    explicit PartitionWriter(size_t) {}
    virtual ~PartitionWriter() = default;
    virtual bool getWriteableBlock() = 0;

#define DOUBLE_SET(Name) \
    void set##Name(size_t at, vint value) { set(type(at).is##Name(), at, value); }
    DOUBLE_SET(Int)
    DOUBLE_SET(Date)
    DOUBLE_SET(Time)
    DOUBLE_SET(TimeTz)
    DOUBLE_SET(Timestamp)
    DOUBLE_SET(TimestampTz)
    void setInterval(size_t at, vint value) {
        set(type(at).isInterval() || type(at).isIntervalYM(), at, value);
    }
    void setFloat(size_t at, vfloat value) { set(type(at).isFloat(), at, value); }
    void setBool(size_t at, vbool value) { set(type(at).isBool(), at, value); }
    void setNull(size_t at) { clear(at); }
    VString &getStringRef(size_t at) { return check(type(at).isStringType()), string(at); }
    VNumeric &getNumericRef(size_t at) { return check(type(at).isNumeric()), number(at); }
    bool next() { return advance() || getWriteableBlock(); }
};

struct StreamWriter : PartitionWriter {
    StreamWriter(size_t columns, void *) : PartitionWriter(columns) {}
};

class ParamReader : public VerticaBlock {
    using Name = const std::string &;

public:
    void addParameter(Name name, const char *cell, const VerticaType &type) {
        names.push_back(name);
        addCol(const_cast<char *>(cell), 0, type);
    }

    std::vector<std::string> getParamNames() const { return names; }
    bool containsParameter(Name name) const { return std::count(names.begin(), names.end(), name); }
    VerticaType getType(Name name) const { return type(find(name)); }
    const vint &getIntRef(Name name) const { return at<vint>(find(name)); }
    const vbool &getBoolRef(Name name) const { return at<vbool>(find(name)); }
    const VString &getStringRef(Name name) { return string(find(name)); }

private:
    size_t find(Name name) const {
        if (!containsParameter(name))
            vt_report_error(0, "%s is read, but was not given", name.c_str());
        return std::find(names.begin(), names.end(), name) - names.begin();
    }

    std::vector<std::string> names;
};

struct ParamWriter : ParamReader {};

class PerColumnParamReader {
public:
    ParamReader &getColumnParamReader(const std::string &name) { return readers[name]; }

    std::vector<std::string> getColumnNames() const {
        std::vector<std::string> names;
        for (const auto &reader : readers) names.push_back(reader.first);
        return names;
    }

private:
    std::map<std::string, ParamReader> readers;
};

struct SessionParamReaderMap {
    void addUDSessionParamReader(const std::string &space, ParamReader &reader) {
        readers[space] = reader;
    }

    std::map<std::string, ParamReader> readers;
};

}  // namespace Vertica
