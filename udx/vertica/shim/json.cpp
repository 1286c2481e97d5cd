// JsonQuery, JsonArrayUnnest and their other forms.

#include "shim.h"

using namespace Vertica;
using penstock::Json;
using penstock::Text;

namespace {

// The rows of one call across the bridge. Their documents are still in the cache when it returns.
constexpr size_t BATCH = 64;

inline Text read(const VString &string) {
    if (string.isNull()) return {nullptr, 0};
    return {reinterpret_cast<const uint8_t *>(string.data()), string.length()};
}

inline void write(VString &result, const Text &text) {
    if (!text.data) return result.setNull();
    result.copy(reinterpret_cast<const char *>(text.data), text.length);
}

template <class Base> class JsonFunction : public Base {
public:
    explicit JsonFunction(const char *function) : function(function) {}

    void setup(ServerInterface &server, const SizedColumnTypes &) override {
        held.open(server, [&](const penstock::Handle &) {
            return penstock::open_json(shim::statement(server, function));
        });
    }

    void destroy(ServerInterface &server, const SizedColumnTypes &) override { held.close(server); }

protected:
    const char *const function;
    shim::Held<Json> held;
};

struct Query : JsonFunction<ScalarFunction> {
    using JsonFunction::JsonFunction;

    void processBlock(ServerInterface &server, BlockReader &reader, BlockWriter &writer) override {
        held.call(server, [&](Json &json) {
            Text documents[BATCH], selectors[BATCH];
            for (bool hasMore = true; hasMore;) {
                size_t rows = 0;
                for (; hasMore && rows < BATCH; hasMore = reader.next(), rows++) {
                    documents[rows] = read(reader.getStringRef(0));
                    selectors[rows] = read(reader.getStringRef(1));
                }
                json.select({documents, rows}, {selectors, rows});
                for (size_t row = 0; row < rows; row++) {
                    write(writer.getStringRef(), documents[row]);
                    writer.next();
                }
            }
        });
    }
};

struct Unnest : JsonFunction<TransformFunction> {
    using JsonFunction::JsonFunction;

    void processPartition(ServerInterface &server, PartitionReader &reader,
                          PartitionWriter &writer) override {
        held.call(server, [&](Json &json) {
            const size_t place = shim::arguments(reader.getTypeMetaData()).at(0);
            do {
                const Text document = read(reader.getStringRef(place));
                if (!document.data) continue;
                for (const Text &element : json.unnest({document.data, document.length})) {
                    write(writer.getStringRef(0), element);
                    writer.next();
                }
            } while (!isCanceled() && reader.next());
        });
    }
};

// The result has the type and the length of the document, of which it is a part.
template <class Base> class JsonFactory : public shim::Factory<Base> {
public:
    JsonFactory(const char *function, bool isLong)
        : shim::Factory<Base>(function), isLong(isLong) {}

    void getPrototype(ServerInterface &, ColumnTypes &arguments, ColumnTypes &result) override {
        for (ColumnTypes *types : {&arguments, &result}) {
            isLong ? types->addLongVarchar() : types->addVarchar();
        }
    }

    void getReturnType(ServerInterface &, const SizedColumnTypes &types,
                       SizedColumnTypes &result) override {
        const int32 length = types.getColumnType(shim::arguments(types).at(0)).getStringLength();
        const char *name = this->function;
        isLong ? result.addLongVarchar(length, name) : result.addVarchar(length, name);
    }

private:
    const bool isLong;
};

struct QueryFactory : JsonFactory<ScalarFunctionFactory> {
    QueryFactory(const char *function, bool isLong) : JsonFactory(function, isLong) {
        vol = IMMUTABLE;
        strict = STRICT;
    }

    void getPrototype(ServerInterface &server, ColumnTypes &arguments,
                      ColumnTypes &result) override {
        JsonFactory::getPrototype(server, arguments, result);
        arguments.addVarchar();
    }

    ScalarFunction *createScalarFunction(ServerInterface &server) override {
        return vt_createFuncObject<Query>(server.allocator, function);
    }
};

struct UnnestFactory : JsonFactory<TransformFunctionFactory> {
    using JsonFactory::JsonFactory;

    TransformFunction *createTransformFunction(ServerInterface &server) override {
        return vt_createFuncObject<Unnest>(server.allocator, function);
    }
};

}  // namespace

#define REGISTER_BOTH(Name, Base)                \
    REGISTER(Name##Factory, Base, #Name, false); \
    REGISTER(Name##LongFactory, Base, #Name, true)

REGISTER_BOTH(JsonQuery, QueryFactory);
REGISTER_BOTH(JsonQueryString, QueryFactory);
REGISTER_BOTH(JsonQueryUnquoted, QueryFactory);
REGISTER_BOTH(JsonArrayUnnest, UnnestFactory);
REGISTER_BOTH(JsonArrayUnnestStrings, UnnestFactory);
REGISTER_BOTH(JsonArrayUnnestUnquoted, UnnestFactory);
