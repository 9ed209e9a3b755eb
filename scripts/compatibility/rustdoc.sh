#!/usr/bin/env bash
# Lets a stable rustdoc write JSON.
# Cargo itself must not see the variable, or it would build most dependencies again.
RUSTC_BOOTSTRAP=1 exec rustdoc "$@"
