// The filters, the parsers and ODBCSource. No call waits long, so the server can always cancel.

#include "shim.h"

using namespace Vertica;
using penstock::State;

namespace {

// The most lengths that one call writes.
constexpr size_t MAX_LENGTHS = 1024;

uint8_t *rest(DataBuffer &buffer) {
    return reinterpret_cast<uint8_t *>(buffer.buf) + buffer.offset;
}

// Lengths are copied one by one, since their width is the SDK's to choose.
template <class Stage>
StreamState feed(Stage &stage, DataBuffer &input, LengthBuffer &lengths, InputState state) {
    const std::vector<uint64_t> given(lengths.buf + lengths.offset, lengths.buf + lengths.size);
    const bool isLast = state == END_OF_FILE;
    const penstock::Moved moved =
        stage.feed({rest(input), input.size - input.offset}, {given.data(), given.size()}, isLast);
    input.offset += moved.bytes;
    lengths.offset += moved.lengths;
    return isLast ? KEEP_GOING : INPUT_NEEDED;
}

class Filter : public UDFilter {
public:
    explicit Filter(const char *function) : function(function) {}

    bool useSideChannel() override { return true; }

    void setup(ServerInterface &server) override {
        held.open(server, [&](const penstock::Handle &handle) {
            return penstock::open_filter(shim::statement(server, function), handle);
        });
    }

    StreamState process(ServerInterface &server, DataBuffer &input, InputState state,
                        DataBuffer &output) override {
        LengthBuffer none = {nullptr, 0, 0};
        return processWithMetadata(server, input, none, state, output, none);
    }

    StreamState processWithMetadata(ServerInterface &server, DataBuffer &input,
                                    LengthBuffer &inputLengths, InputState state,
                                    DataBuffer &output, LengthBuffer &outputLengths) override {
        return held.call(server, [&](penstock::Filter &filter) -> StreamState {
            uint64_t lengths[MAX_LENGTHS] = {};
            const size_t room = output.size - output.offset;
            const size_t count = std::min(outputLengths.size - outputLengths.offset, MAX_LENGTHS);
            const penstock::Filtered given = filter.give({rest(output), room}, {lengths, count});
            output.offset += given.written.bytes;
            for (size_t index = 0; index < given.written.lengths; index++) {
                outputLengths.buf[outputLengths.offset++] = lengths[index];
            }
            switch (given.state) {
            case State::Hungry: return feed(filter, input, inputLengths, state);
            case State::Done: return DONE;
            case State::Full:
                if (outputLengths.size == 0 && given.written.bytes == 0 && room > 0) {
                    throw std::logic_error("it gives messages, but this load carries no lengths");
                }
                return given.written.bytes + given.written.lengths > 0 ? KEEP_GOING : OUTPUT_NEEDED;
            default: return KEEP_GOING;
            }
        });
    }

    void destroy(ServerInterface &server) override { held.close(server); }

private:
    const char *const function;
    shim::Held<penstock::Filter> held;
};

using OpenParser = rust::Box<penstock::Parser> (*)(const penstock::Statement &,
                                                   const penstock::Handle &);
using Formats = std::map<std::string, std::string>;

class Parser : public UDParser {
public:
    Parser(const char *function, OpenParser opener, const Formats &formats)
        : function(function), opener(opener), formats(formats) {}

    bool useSideChannel() override { return opener != penstock::open_odbc; }

    void setup(ServerInterface &server, SizedColumnTypes &columns) override {
        held.open(server, [&](const penstock::Handle &handle) {
            penstock::Statement statement = shim::statement(server, function, columns);
            for (size_t index = 0; index < statement.columns.size(); index++) {
                const auto format = formats.find(columns.getColumnName(index));
                if (format == formats.end()) continue;
                statement.columns[index].format = rust::String::lossy(format->second.c_str());
            }
            types = shim::typesOf(statement.columns);
            return opener(statement, handle);
        });
    }

    StreamState process(ServerInterface &server, DataBuffer &input, InputState state) override {
        LengthBuffer none = {nullptr, 0, 0};
        return processWithMetadata(server, input, none, state);
    }

    StreamState processWithMetadata(ServerInterface &server, DataBuffer &input,
                                    LengthBuffer &lengths, InputState state) override {
        return held.call(server, [&](penstock::Parser &parser) -> StreamState {
            const penstock::Parsed given = parser.give();
            shim::writeRows(*writer, types, given.block);
            switch (given.state) {
            case State::Hungry: return feed(parser, input, lengths, state);
            case State::Done: input.offset = input.size; return DONE;
            case State::Rejected:
                reason.assign(given.reason.data(), given.reason.size());
                record.assign(given.block.bytes.begin(), given.block.bytes.end());
                return REJECT;
            default: return KEEP_GOING;
            }
        });
    }

    RejectedRecord getRejectedRecord() override {
        return RejectedRecord(reason, record.data(), record.size());
    }

    void destroy(ServerInterface &server, SizedColumnTypes &) override { held.close(server); }

private:
    const char *const function;
    const OpenParser opener;
    const Formats formats;
    shim::Held<penstock::Parser> held;
    std::vector<penstock::Type> types;
    std::string reason, record;
};

// One byte, so that the server starts the parser, which does the reading.
struct Source : UDSource {
    StreamState process(ServerInterface &, DataBuffer &output) override {
        if (output.offset == output.size) return OUTPUT_NEEDED;
        output.buf[output.offset++] = '\n';
        return DONE;
    }
};

struct AnyFilterFactory : shim::Factory<FilterFactory> {
    using Factory::Factory;

    // A wrong parameter stops the statement before any node reads.
    void plan(ServerInterface &server, PlanContext &) override { Filter(function).setup(server); }

    UDFilter *prepare(ServerInterface &server, PlanContext &) override {
        return vt_createFuncObject<Filter>(server.allocator, function);
    }
};

class AnyParserFactory : public shim::Factory<ParserFactory> {
public:
    AnyParserFactory(const char *function, OpenParser opener) : Factory(function), opener(opener) {}

    UDParser *prepare(ServerInterface &server, PerColumnParamReader &columns, PlanContext &,
                      const SizedColumnTypes &) override {
        Formats formats;
        for (const std::string &name : columns.getColumnNames()) {
            ParamReader &options = columns.getColumnParamReader(name);
            if (!options.containsParameter("format")) continue;
            formats[name] = options.getStringRef("format").str();
        }
        return vt_createFuncObject<Parser>(server.allocator, function, opener, formats);
    }

private:
    const OpenParser opener;
};

struct OneSourceFactory : shim::Factory<SourceFactory> {
    using Factory::Factory;

    // By default every node would run the query.
    void plan(ServerInterface &server, NodeSpecifyingPlanContext &context) override {
        for (const std::string &name : server.getParamReader().getParamNames()) {
            if (name.compare(0, 2, "__") == 0) continue;
            shim::fail("ODBCSource has no parameter " + name + "; ODBCLoader takes them all");
        }
        context.setTargetNodes({server.getCurrentNodeName()});
    }

    std::vector<UDSource *> prepareUDSources(ServerInterface &server,
                                             NodeSpecifyingPlanContext &) override {
        return {vt_createFuncObject<Source>(server.allocator)};
    }
};

}  // namespace

REGISTER(WasmFilterFactory, AnyFilterFactory, "WasmFilter");
REGISTER(KafkaInsertDelimitersFactory, AnyFilterFactory, "KafkaInsertDelimiters");
REGISTER(KafkaInsertLengthsFactory, AnyFilterFactory, "KafkaInsertLengths");
REGISTER(WasmParserFactory, AnyParserFactory, "WasmParser", penstock::open_parser);
REGISTER(ODBCLoaderFactory, AnyParserFactory, "ODBCLoader", penstock::open_odbc);
REGISTER(ODBCSourceFactory, OneSourceFactory, "ODBCSource");
