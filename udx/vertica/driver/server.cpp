// Cells, rows and parameters.

#include <cinttypes>

#include "driver.h"

namespace {

constexpr int64_t FLOAT_NULL = 0x7FFFFFFFFFFFFFFE;

template <class Value> Value load(const char *cell) {
    Value value;
    std::memcpy(&value, cell, sizeof value);
    return value;
}

template <class Value> void store(char *cell, Value value) {
    std::memcpy(cell, &value, sizeof value);
}

std::string digits(__int128 number) {
    if (number < 0) return "-" + digits(-number);
    return (number > 9 ? digits(number / 10) : "") + static_cast<char>('0' + number % 10);
}

}  // namespace

Cells::Cells(const VerticaType &type, size_t rows)
    : type(type), stride((type.getMaxSize() + 7) / 8 * 8), memory(new char[rows * stride]) {}

// A time is the server's own integer, and a NUMERIC is its digits without the point.
void Cells::set(size_t row, const std::string &text) {
    char *cell = at(row);
    const bool isNull = text == NULL_TEXT;
    if (type.isStringType()) {
        require(isNull || text.size() + 8 <= stride, "a value is too long for its column");
        store<uint64_t>(cell, isNull ? UINT32_MAX : text.size());
        if (!isNull) text.copy(cell + 8, text.size());
    } else if (type.isBool()) {
        *cell = isNull ? 2 : text[0] == 't';
    } else if (isNull) {
        std::memset(cell, 0, stride);
        store<int64_t>(cell, type.isFloat() ? FLOAT_NULL : INT64_MIN);
    } else if (type.isFloat()) {
        store(cell, std::stod(text));
    } else {
        __int128 number = 0;
        for (char digit : text.substr(text[0] == '-')) number = number * 10 + (digit - '0');
        if (text[0] == '-') number = -number;
        for (size_t end = stride; end > 0; end -= 8, number >>= 64)
            store<int64_t>(cell + end - 8, number);
    }
}

std::string Cells::show(size_t row) const {
    const char *cell = at(row);
    if (type.isStringType()) {
        const uint32_t length = load<uint32_t>(cell);
        return length == UINT32_MAX ? NULL_TEXT : std::string(cell + 8, length);
    }
    if (type.isBool()) return *cell == 2 ? NULL_TEXT : *cell ? "t" : "f";
    const int64_t first = load<int64_t>(cell);
    if (first == (type.isFloat() ? FLOAT_NULL : INT64_MIN)) return NULL_TEXT;
    if (type.isFloat()) {
        char text[32];
        std::snprintf(text, sizeof text, "%.15g", load<double>(cell));
        return text;
    }
    __int128 number = first;
    for (size_t start = 8; start < stride; start += 8) {
        number = number * (static_cast<__int128>(1) << 64) + load<uint64_t>(cell + start);
    }
    require((number < 0) == (first < 0), "the words of a NUMERIC disagree on its sign");
    return digits(number);
}

Rows::Rows(const SizedColumnTypes &types, size_t rows)
    : StreamWriter(types.getColumnCount(), nullptr) {
    count = rows;
    for (size_t column = 0; column < types.getColumnCount(); column++) {
        block.emplace_back(types.getColumnType(column), rows);
        addCol(block.back().at(0), block.back().stride, block.back().type,
               types.getColumnName(column));
    }
}

bool Rows::getWriteableBlock() {
    for (int row = 0; row < index; row++) {
        for (const Cells &cells : block)
            text += cells.show(row) + (&cells == &block.back() ? "\n" : "|");
    }
    for (size_t column = 0; column < block.size(); column++) {
        block[column] = Cells(block[column].type, count);
        cols[column] = block[column].at(0);
    }
    index = 0;
    return true;
}

std::string Rows::finish() {
    getWriteableBlock();
    return text;
}

Server::Server(const Statement &statement, const Call &call, std::string &log)
    : ServerInterface(static_cast<VTAllocator *>(this), write, "udx"), logged(log) {
    nodeName = "second";
    locale = statement.locale;
    SizedColumnTypes declared;
    call.factory->getParameterType(*this, declared);
    ParamReader parameters, settings;
    for (const auto &given : call.parameters) {
        size_t place = 0;
        while (place < declared.getColumnCount() && declared.getColumnName(place) != given.first)
            place++;
        if (place == declared.getColumnCount()) add(parameters, given.first, given.second);
        else add(parameters, given.first, given.second, declared.getColumnType(place));
    }
    setParamReader(parameters);
    for (const auto &given : statement.session) add(settings, given.first, given.second);
    SessionParamReaderMap session;
    session.addUDSessionParamReader("library", settings);
    setUDSessionParameterMap(session);
}

Server::~Server() {
    for (const auto &destruct : destructors) destruct();
}

void *Server::alloc(size_t bytes) {
    pool.emplace_back(new char[bytes]);
    return pool.back().get();
}

void Server::add(ParamReader &reader, const std::string &name, const std::string &text,
                 VerticaType type) {
    values.emplace_back(type, 1);
    values.back().set(0, text);
    reader.addParameter(name, values.back().at(0), type);
}

void Server::write(ServerInterface *server, const char *format, va_list values) {
    char line[4096];
    std::vsnprintf(line, sizeof line, format, values);
    // The real SDK puts the function's name first.
    const char *start = std::strncmp(line, "udx - ", 6) == 0 ? line + 6 : line;
    static_cast<Server *>(server)->logged += std::string("log: ") + start + "\n";
}

#ifndef VERTICA_DOUBLE
// The real SDK leaves these to the server.
bool PartitionReader::readNextBlock() { return false; }
void PartitionReader::setupColsAndStrides() {}
bool PartitionWriter::getWriteableBlock() { return false; }
bool StreamWriter::getWriteableBlock() { return false; }
#endif
