// A stand-in for as much of Vertica's C++ SDK as the shim and the driver use. Both compile against
// the real one too. No server can load a library that is built with this.

#pragma once

#include <cstdarg>
#include <list>

#include "blocks.h"

#define VERTICA_DOUBLE

#define RegisterFactory(Name)                                                \
    Name Name##_instance;                                                    \
    extern "C" Vertica::UDXFactory *get##Name() { return &Name##_instance; } \
    static const bool Name##_listed =                                        \
        (Vertica::get_library_manifest()->objNames.push_back(#Name), true)

#define RegisterLibrary(author, tag, version, ...) \
    static const bool described =                  \
        (Vertica::get_library_manifest()->license_metadata["library_version"] = version, true)

namespace Vertica {

struct UserLibraryManifest {
    std::list<std::string> objNames;
    std::map<std::string, std::string> license_metadata;
};

extern "C" UserLibraryManifest *get_library_manifest();

struct VTAllocator {
    virtual ~VTAllocator() = default;
    virtual void *alloc(size_t bytes) = 0;
};

template <class Object, class... Arguments>
Object *vt_createFuncObject(VTAllocator *pool, Arguments &&...arguments) {
    return new (pool->alloc(sizeof(Object))) Object(arguments...);
}

class ServerInterface {
public:
    using Logger = void (*)(ServerInterface *, const char *, va_list);

    ServerInterface(VTAllocator *allocator, Logger logger, const std::string &)
        : allocator(allocator), logger(logger) {}
    virtual ~ServerInterface() = default;

    void log(const char *format, ...) __attribute__((format(printf, 2, 3))) {
        va_list values;
        va_start(values, format);
        logger(this, format, values);
        va_end(values);
    }

    void setParamReader(const ParamReader &reader) { parameters = reader; }
    void setUDSessionParameterMap(const SessionParamReaderMap &map) { session = map; }
    ParamReader getParamReader() const { return parameters; }
    ParamReader getUDSessionParamReader(const std::string &space) { return session.readers[space]; }
    const std::string &getCurrentNodeName() const { return nodeName; }
    const std::string &getLocale() const { return locale; }

    VTAllocator *allocator;

protected:
    std::string nodeName, locale;

private:
    Logger logger;
    ParamReader parameters;
    SessionParamReaderMap session;
};

struct UDXFactory {
    enum UDXType { FUNCTION, TRANSFORM, LOAD_SOURCE, LOAD_FILTER, LOAD_PARSER };

    virtual ~UDXFactory() = default;
    virtual UDXType getUDXFactoryType() = 0;
    virtual void getPrototype(ServerInterface &, ColumnTypes &, ColumnTypes &) {}
    virtual void getReturnType(ServerInterface &, const SizedColumnTypes &, SizedColumnTypes &) {}
    virtual void getParameterType(ServerInterface &, SizedColumnTypes &) {}
};

template <UDXFactory::UDXType type> struct FactoryOf : UDXFactory {
    UDXType getUDXFactoryType() override { return type; }
};

// As in the SDKs after 8.1, a scalar function can be cancelled too.
class UDXObject {
public:
    virtual ~UDXObject() noexcept(false) {}
    virtual void setup(ServerInterface &, const SizedColumnTypes &) {}
    virtual void destroy(ServerInterface &, const SizedColumnTypes &) {}
    virtual void cancel(ServerInterface &) { __atomic_store_n(&isStopped, true, __ATOMIC_RELAXED); }
    bool isCanceled() const { return __atomic_load_n(&isStopped, __ATOMIC_RELAXED); }

private:
    bool isStopped = false;
};

struct ScalarFunction : UDXObject {
    virtual void processBlock(ServerInterface &, BlockReader &, BlockWriter &) = 0;
};

struct TransformFunction : UDXObject {
    virtual void processPartition(ServerInterface &, PartitionReader &, PartitionWriter &) = 0;
};

enum volatility { VOLATILE, IMMUTABLE };
enum strictness { CALLED_ON_NULL_INPUT, STRICT };

struct ScalarFunctionFactory : FactoryOf<UDXFactory::FUNCTION> {
    virtual ScalarFunction *createScalarFunction(ServerInterface &) = 0;

    volatility vol;
    strictness strict;
};

struct TransformFunctionFactory : FactoryOf<UDXFactory::TRANSFORM> {
    virtual TransformFunction *createTransformFunction(ServerInterface &) = 0;
};

template <class Item> struct Buffer {
    Item *buf;
    size_t size, offset;
};
using DataBuffer = Buffer<char>;
using LengthBuffer = Buffer<uint32_t>;

enum StreamState { INPUT_NEEDED, OUTPUT_NEEDED, DONE, REJECT, KEEP_GOING };
enum InputState { OK, END_OF_FILE };

struct RejectedRecord {
    RejectedRecord(const std::string &reason, const char *data, size_t length)
        : reason(reason), data(data), length(length) {}

    std::string reason;
    const char *data;
    size_t length;
};

struct UDSource {
    virtual ~UDSource() noexcept(false) {}
    virtual StreamState process(ServerInterface &, DataBuffer &) = 0;
};

struct UDFilter {
    virtual ~UDFilter() noexcept(false) {}
    virtual bool useSideChannel() = 0;
    virtual void setup(ServerInterface &) = 0;
    virtual StreamState process(ServerInterface &, DataBuffer &, InputState, DataBuffer &) = 0;
    virtual StreamState processWithMetadata(ServerInterface &, DataBuffer &, LengthBuffer &,
                                            InputState, DataBuffer &, LengthBuffer &) = 0;
    virtual void destroy(ServerInterface &) = 0;
};

struct UDParser {
    virtual ~UDParser() noexcept(false) {}
    virtual bool useSideChannel() = 0;
    virtual void setup(ServerInterface &, SizedColumnTypes &) = 0;
    virtual StreamState process(ServerInterface &, DataBuffer &, InputState) = 0;
    virtual StreamState processWithMetadata(ServerInterface &, DataBuffer &, LengthBuffer &,
                                            InputState) = 0;
    virtual RejectedRecord getRejectedRecord() = 0;
    virtual void destroy(ServerInterface &, SizedColumnTypes &) = 0;
    void setStreamWriter(StreamWriter *given) { writer = given; }

protected:
    StreamWriter *writer = nullptr;
};

struct PlanContext {};

class NodeSpecifyingPlanContext : public PlanContext {
    using Nodes = std::vector<std::string>;

public:
    NodeSpecifyingPlanContext(ParamWriter &, const Nodes &all, bool) : targets(all) {}
    const Nodes &getTargetNodes() const { return targets; }
    void setTargetNodes(const Nodes &nodes) { targets = nodes; }

private:
    Nodes targets;
};

struct SourceFactory : FactoryOf<UDXFactory::LOAD_SOURCE> {
    virtual void plan(ServerInterface &, NodeSpecifyingPlanContext &) {}
    virtual std::vector<UDSource *> prepareUDSources(ServerInterface &,
                                                     NodeSpecifyingPlanContext &) = 0;
};

struct FilterFactory : FactoryOf<UDXFactory::LOAD_FILTER> {
    virtual void plan(ServerInterface &, PlanContext &) {}
    virtual UDFilter *prepare(ServerInterface &, PlanContext &) = 0;
};

struct ParserFactory : FactoryOf<UDXFactory::LOAD_PARSER> {
    virtual void plan(ServerInterface &, PerColumnParamReader &, PlanContext &) {}
    virtual UDParser *prepare(ServerInterface &, PerColumnParamReader &, PlanContext &,
                              const SizedColumnTypes &) = 0;
};

}  // namespace Vertica
