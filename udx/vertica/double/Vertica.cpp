// The part of the double that each library carries.

#include "Vertica.h"

namespace Vertica {

Throw throwError = nullptr;

extern "C" void setup_global_function_pointers(Throw thrower, void *, void *, void *) {
    throwError = thrower;
}

extern "C" UserLibraryManifest *get_library_manifest() {
    static UserLibraryManifest manifest;
    return &manifest;
}

}  // namespace Vertica
