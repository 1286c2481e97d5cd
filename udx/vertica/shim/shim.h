// What the functions of the shim share: types, parameters, errors, and the life of a Rust object.

#pragma once

// Before the SDK, whose macros have short names.
#include "penstock-bridge.h"

#include <cstring>
#include <memory>
#include <mutex>
#include <stdexcept>

#include "Vertica.h"

namespace shim {

using Vertica::ServerInterface;
using Vertica::SizedColumnTypes;

penstock::Column describe(const SizedColumnTypes &types, size_t index);
void add(SizedColumnTypes &types, const penstock::Column &column);

// The places of a function's arguments, which come after those of its OVER clause.
std::vector<size_t> arguments(const SizedColumnTypes &types);

void declare(const char *function, SizedColumnTypes &parameters);
penstock::Statement statement(ServerInterface &server, const char *function,
                              const SizedColumnTypes &types = SizedColumnTypes());

[[noreturn]] void fail(const std::string &message);

// Reports what is thrown as the server's own kind of error, after `cleanup`.
template <class Work, class Cleanup> auto reported(Work work, Cleanup cleanup) -> decltype(work()) {
    std::string message;
    try {
        return work();
    } catch (const rust::Error &error) {
        message = error.what();
    } catch (const std::logic_error &error) {
        message = error.what();
    } catch (const std::bad_alloc &) {
        message = "out of memory";
    } catch (...) {
        cleanup();
        throw;
    }
    cleanup();
    fail(message);
}

// Holds a Rust object from `setup` to `destroy`, or to an error, after which no `destroy` is
// promised.
template <class Object> class Held {
public:
    template <class Open> void open(ServerInterface &server, Open opener) {
        close(server);
        {
            std::lock_guard<std::mutex> held(lock);
            handle.reset(new rust::Box<penstock::Handle>(penstock::new_handle()));
        }
        reported([&] { object.reset(new rust::Box<Object>(opener(**handle))); },
                 [&] { close(server); });
    }

    template <class Work>
    auto call(ServerInterface &server, Work work) -> decltype(work(std::declval<Object &>())) {
        if (!object) fail("the function is called after an error, or before its setup");
        writeLog(server);
        return reported([&] { return work(**object); }, [&] { close(server); });
    }

    void close(ServerInterface &server) {
        object.reset();
        if (handle) writeLog(server);
        std::lock_guard<std::mutex> held(lock);
        handle.reset();
    }

    // The server calls this on another thread.
    void cancel() {
        std::lock_guard<std::mutex> held(lock);
        if (handle) (*handle)->cancel();
    }

private:
    void writeLog(ServerInterface &server) {
        for (rust::String &line : (*handle)->take_log()) server.log("%s", line.c_str());
    }

    std::mutex lock;
    std::unique_ptr<rust::Box<penstock::Handle>> handle;
    std::unique_ptr<rust::Box<Object>> object;
};

// A factory that declares the parameters of one of our functions.
template <class Base> class Factory : public Base {
public:
    explicit Factory(const char *function) : function(function) {}

    void getParameterType(ServerInterface &, SizedColumnTypes &parameters) override {
        declare(function, parameters);
    }

protected:
    const char *const function;
};

inline void setMonths(Vertica::BlockWriter &writer, Vertica::vint months) {
    writer.setIntervalYM(months);
}

inline void setMonths(Vertica::PartitionWriter &writer, Vertica::vint months, size_t index) {
    writer.setInterval(index, months);
}

// A BlockWriter has one column, and takes no index.
template <class Writer, class... Index>
void write(Writer &writer, penstock::Type type, const penstock::Cell &cell,
           const rust::Vec<uint8_t> &bytes, Index... index) {
    using penstock::Type;
    const auto held = [&] { return reinterpret_cast<const char *>(bytes.data()) + cell.value; };
    if (cell.is_null) return writer.setNull(index...);
    switch (type) {
    case Type::Boolean: return writer.setBool(index..., cell.value);
    case Type::Integer: return writer.setInt(index..., cell.value);
    case Type::Date: return writer.setDate(index..., cell.value);
    case Type::Time: return writer.setTime(index..., cell.value);
    case Type::TimeTz: return writer.setTimeTz(index..., cell.value);
    case Type::Timestamp: return writer.setTimestamp(index..., cell.value);
    case Type::TimestampTz: return writer.setTimestampTz(index..., cell.value);
    case Type::Interval: return writer.setInterval(index..., cell.value);
    case Type::IntervalYm: return setMonths(writer, cell.value, index...);
    case Type::Float: {
        Vertica::vfloat value;
        std::memcpy(&value, &cell.value, sizeof value);
        return writer.setFloat(index..., value);
    }
    case Type::Numeric: {
        Vertica::VNumeric &number = writer.getNumericRef(index...);
        if (number.nwds * sizeof *number.words != cell.length) {
            throw std::logic_error("this server lays out a NUMERIC in an unknown way");
        }
        std::memcpy(number.words, held(), cell.length);
        return;
    }
    default: return writer.getStringRef(index...).copy(held(), cell.length);
    }
}

inline void writeRows(Vertica::PartitionWriter &writer, const std::vector<penstock::Type> &types,
                      const penstock::Block &block) {
    const penstock::Cell *cell = block.cells.data(), *end = cell + block.cells.size();
    while (cell != end) {
        for (size_t index = 0; index < types.size(); index++) {
            write(writer, types[index], *cell++, block.bytes, index);
        }
        writer.next();
    }
}

inline std::vector<penstock::Type> typesOf(const rust::Vec<penstock::Column> &columns) {
    std::vector<penstock::Type> types;
    for (const penstock::Column &column : columns) types.push_back(column.kind);
    return types;
}

}  // namespace shim

// The SDK registers a plain class by its name.
#define REGISTER(Name, Base, ...)     \
    namespace {                       \
    struct Name : Base {              \
        Name() : Base(__VA_ARGS__) {} \
    };                                \
    }                                 \
    RegisterFactory(Name)
