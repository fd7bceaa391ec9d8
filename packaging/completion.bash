# Completion for cmmta and cmstore. Where they offer nothing, bash offers files.
_cmmail() {
  mapfile -t COMPREPLY < <("$1" __complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -o default -F _cmmail cmmta cmstore
