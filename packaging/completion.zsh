#compdef cmmta cmstore

local -a choices
choices=(${(f)"$($words[1] __complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
compadd -a choices || _files
