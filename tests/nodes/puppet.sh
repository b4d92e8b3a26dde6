#!/bin/sh
# A node that commits `v<round>` in every round and greets n0, until it runs $2 in round $1.
# It is a shell script so that a test can start dozens.
say() { echo "{\"src\":\"$me\",\"dest\":\"$1\",\"body\":{$2}}"; }
commit() { say c0 "\"type\":\"commit\",\"height\":$1,\"value\":\"$2\",\"txs\":[$3]"; }
field() { value=${line#*\"$1\":}; value=${value%%[,\}]*}; value=${value#\"}; value=${value%\"}; }

read -r line
field node_id; me=$value
field dir; dir=$value
say c0 '"type":"init_ok","in_reply_to":1'
height=0
while read -r line; do
    case $line in *'"src":"n1"'*) field round; greeted=${value# } ;; esac
    case $line in *'"type":"tick"'*) ;; *) echo "$line" >&2; continue ;; esac
    field round; round=$value
    field msg_id; reply=$value
    if [ "$round" = "${1:-}" ] || [ "${1:-}" = every ]; then eval "$2"; fi
    while [ "$height" -lt "$round" ]; do height=$((height + 1)); commit $height "v$height"; done
    say n0 "\"type\":\"hello\", \"round\": $round"
    say c0 "\"type\":\"tick_ok\",\"in_reply_to\":$reply"
done
