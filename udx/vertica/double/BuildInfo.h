#pragma once

// As from this version on, the double is built with the newer C++ ABI.
#define VERTICA_BUILD_ID_Brand_Version "v24.1.0-double"
#define VERTICA_BUILD_ID_SDK_Version "double"
