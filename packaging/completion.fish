function __cmmail_complete
    set -l words (commandline -opc)
    set -l last (commandline -ct)
    set -l choices ($words[1] __complete $words[2..] "$last" 2>/dev/null)
    string join \n -- $choices
    set -q choices[1]; or __fish_complete_path "$last"
end
complete -c cmmta -f -a '(__cmmail_complete)'
complete -c cmstore -f -a '(__cmmail_complete)'
