// WasmFunction and WasmTransform.

#include "shim.h"

using namespace Vertica;
using penstock::Function;
using penstock::Type;

namespace {

// A component gets about this much in one call, so that it fits its memory.
constexpr size_t CALL_ROWS = 2048;
constexpr size_t CALL_BYTES = 256 << 10;

// Gathers the arguments of one call.
class Rows {
public:
    explicit Rows(const SizedColumnTypes &types) : places(shim::arguments(types)) {
        for (size_t place : places) kinds.push_back(shim::describe(types, place).kind);
    }

    // Says whether there is room for another.
    bool add(BlockReader &reader) {
        for (size_t index = 0; index < places.size(); index++) {
            const bool isNull = reader.isNull(places[index]);
            cells.push_back(isNull ? penstock::Cell{0, 0, true} : read(reader, index));
        }
        return ++count < CALL_ROWS && bytes.size() < CALL_BYTES;
    }

    penstock::Block call(Function &function) {
        penstock::Block results =
            function.call(count, {cells.data(), cells.size()}, {bytes.data(), bytes.size()});
        count = 0;
        cells.clear();
        bytes.clear();
        return results;
    }

private:
    penstock::Cell read(BlockReader &reader, size_t index) {
        const size_t place = places[index];
        switch (kinds[index]) {
        case Type::Boolean: return plain(reader.getBoolRef(place));
        case Type::Integer: return plain(reader.getIntRef(place));
        case Type::Date: return plain(reader.getDateRef(place));
        case Type::Time: return plain(reader.getTimeRef(place));
        case Type::TimeTz: return plain(reader.getTimeTzRef(place));
        case Type::Timestamp: return plain(reader.getTimestampRef(place));
        case Type::TimestampTz: return plain(reader.getTimestampTzRef(place));
        case Type::Interval: return plain(reader.getIntervalRef(place));
        case Type::IntervalYm: return plain(reader.getIntervalYMRef(place));
        case Type::Float: {
            int64_t bits;
            std::memcpy(&bits, &reader.getFloatRef(place), sizeof bits);
            return plain(bits);
        }
        case Type::Numeric: {
            const VNumeric &number = reader.getNumericRef(place);
            return keep(number.words, number.nwds * sizeof *number.words);
        }
        default: {
            const VString &string = reader.getStringRef(place);
            return keep(string.data(), string.length());
        }
        }
    }

    static penstock::Cell plain(int64_t value) { return {value, 0, false}; }

    penstock::Cell keep(const void *data, uint32_t length) {
        const penstock::Cell cell = {static_cast<int64_t>(bytes.size()), length, false};
        const uint8_t *start = static_cast<const uint8_t *>(data);
        bytes.insert(bytes.end(), start, start + length);
        return cell;
    }

    std::vector<size_t> places;
    std::vector<Type> kinds;
    std::vector<penstock::Cell> cells;
    std::vector<uint8_t> bytes;
    size_t count = 0;
};

void open(shim::Held<Function> &held, ServerInterface &server, const char *function,
          const SizedColumnTypes &types) {
    held.open(server, [&](const penstock::Handle &handle) {
        return penstock::open_function(shim::statement(server, function, types), handle);
    });
}

template <class Base> class Wasm : public Base {
public:
    explicit Wasm(const char *function) : function(function) {}

    void setup(ServerInterface &server, const SizedColumnTypes &types) override {
        open(held, server, function, types);
    }

    void destroy(ServerInterface &server, const SizedColumnTypes &) override { held.close(server); }

protected:
    // The plugin is opened once to plan and again to run, and may say something else each time.
    static std::vector<Type> resultTypes(Function &opened, const SizedColumnTypes &planned) {
        const rust::Vec<penstock::Column> results = opened.results();
        bool isSame = results.size() == planned.getColumnCount();
        for (size_t index = 0; isSame && index < results.size(); index++) {
            const penstock::Column column = shim::describe(planned, index);
            isSame = column.kind == results[index].kind && column.scale == results[index].scale;
        }
        if (!isSame) throw std::logic_error("the plugin has changed the type of its result");
        return shim::typesOf(results);
    }

    const char *const function;
    shim::Held<Function> held;
};

struct Scalar : Wasm<ScalarFunction> {
    using Wasm::Wasm;

    void processBlock(ServerInterface &server, BlockReader &reader, BlockWriter &writer) override {
        held.call(server, [&](Function &opened) {
            const Type type = resultTypes(opened, writer.getTypeMetaData()).at(0);
            Rows rows(reader.getTypeMetaData());
            for (bool hasMore = true; hasMore;) {
                const bool hasRoom = rows.add(reader);
                hasMore = reader.next();
                if (hasRoom && hasMore) continue;
                const penstock::Block results = rows.call(opened);
                for (const penstock::Cell &cell : results.cells) {
                    shim::write(writer, type, cell, results.bytes);
                    writer.next();
                }
            }
        });
    }

    // Later SDKs have this for a scalar function too; in 8.1 it overrides nothing.
    virtual void cancel(ServerInterface &) { held.cancel(); }
};

struct Transform : Wasm<TransformFunction> {
    using Wasm::Wasm;

    void processPartition(ServerInterface &server, PartitionReader &reader,
                          PartitionWriter &writer) override {
        held.call(server, [&](Function &opened) {
            const std::vector<Type> types = resultTypes(opened, writer.getTypeMetaData());
            Rows rows(reader.getTypeMetaData());
            for (bool hasMore = true; hasMore && !isCanceled();) {
                const bool hasRoom = rows.add(reader);
                hasMore = reader.next();
                if (!hasRoom || !hasMore) shim::writeRows(writer, types, rows.call(opened));
            }
        });
    }

    void cancel(ServerInterface &server) override {
        TransformFunction::cancel(server);
        held.cancel();
    }
};

template <class Base> struct WasmFactory : shim::Factory<Base> {
    using shim::Factory<Base>::Factory;

    void getPrototype(ServerInterface &, ColumnTypes &arguments, ColumnTypes &result) override {
        arguments.addAny();
        result.addAny();
    }

    void getReturnType(ServerInterface &server, const SizedColumnTypes &types,
                       SizedColumnTypes &result) override {
        shim::Held<Function> held;
        open(held, server, this->function, types);
        held.call(server, [&](Function &opened) {
            for (const penstock::Column &column : opened.results()) shim::add(result, column);
        });
    }
};

struct ScalarFactory : WasmFactory<ScalarFunctionFactory> {
    // These must hold for every plugin.
    explicit ScalarFactory(const char *function) : WasmFactory(function) {
        vol = VOLATILE;
        strict = CALLED_ON_NULL_INPUT;
    }

    ScalarFunction *createScalarFunction(ServerInterface &server) override {
        return vt_createFuncObject<Scalar>(server.allocator, function);
    }
};

struct TransformFactory : WasmFactory<TransformFunctionFactory> {
    using WasmFactory::WasmFactory;

    TransformFunction *createTransformFunction(ServerInterface &server) override {
        return vt_createFuncObject<Transform>(server.allocator, function);
    }
};

}  // namespace

REGISTER(WasmFunctionFactory, ScalarFactory, "WasmFunction");
REGISTER(WasmTransformFactory, TransformFactory, "WasmTransform");
