# pylibCZIrw has no wheel for Python 3.14, so pip compiles it. With this as CMAKE_TOOLCHAIN_FILE it
# takes curl, Eigen and Zstandard from the system, and does not clone and compile them too.
foreach(library LIBCURL EIGEN3 ZSTD)
    set(LIBCZI_BUILD_PREFER_EXTERNALPACKAGE_${library} ON CACHE BOOL "" FORCE)
endforeach()
# Debian's static Zstandard can go into a shared module only if its symbols are not exported.
set(CMAKE_MODULE_LINKER_FLAGS_INIT "-Wl,--exclude-libs,ALL")
