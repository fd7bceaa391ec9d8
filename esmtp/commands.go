package esmtp

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Between two accepted messages a client may give maxCommands commands, and besides maxRCPTs
// times the recipients allowed: a list sends its overflow before it learns of the limit.
const maxCommands, maxRCPTs = 100, 10

// isOneTooMany counts a command. A message's chunks count as one: their pace bounds them.
func (w *wire) isOneTooMany(verb string) bool {
	if w.accepted.Swap(false) {
		w.commands, w.rcpts = 0, 0
	}
	switch {
	case verb == "RCPT":
		w.rcpts++
	case verb != "BDAT" || !w.midway:
		w.commands++
	}
	return w.commands > maxCommands || w.rcpts > maxCommands+maxRCPTs*w.server.MaxRecipients
}

// beginChunk hangs up where go-smtp would refuse the command, and then take the chunk for more commands.
func (w *wire) beginChunk(args string) bool {
	number, rest, _ := strings.Cut(strings.Join(strings.Fields(args), " "), " ")
	size, err := strconv.ParseUint(number, 10, 32)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return w.refuse(Errorf(552, "5.3.4", "A chunk must be smaller than 4 GiB"))
	case err != nil || (rest != "" && rest != "LAST"):
		return w.refuse(Errorf(501, "5.5.4", "Write BDAT, the size of the chunk, and LAST if it is"))
	}
	w.chunk, w.midway = int64(size), rest == ""
	if w.chunked += w.chunk; w.chunked <= w.server.MaxSize {
		return true
	}
	// go-smtp would read the chunk before it answers.
	w.refuse(w.server.tooLarge())
	_, err = io.CopyN(io.Discard, w.in, w.chunk)
	w.line, w.chunk, w.mute = []byte("RSET\r\n"), 0, true
	return err == nil
}

// refuse answers the current command in go-smtp's place. It returns false, as hangUp does.
func (w *wire) refuse(refusal *Error) bool {
	w.server.noteRefusal(slog.LevelInfo, refusal, "client", w.peer.Remote.Addr())
	w.line = nil
	return w.hangUp("%s", refusal.Reply())
}

var (
	withORCPT  = regexp.MustCompile(`^((?:"(?:[^"\\]|\\.)*"|[^">])*>.*?) (?i:ORCPT)=(\S*)`)
	knownORCPT = regexp.MustCompile(`^(?i:utf-8);.|^(?i:rfc822);([!-*,-<>-~]|\+[2-6][0-9A-F]|\+7[0-9A-E])+$`)
)

// withoutOddORCPT drops an original recipient that go-smtp would answer with 501: one of another
// type, which RFC 3461 §4.2 allows, or with bytes beyond ASCII. Relays pass those on as they came.
func withoutOddORCPT(line []byte) []byte {
	m := withORCPT.FindSubmatch(line)
	if m == nil || knownORCPT.Match(m[2]) {
		return line
	}
	return slices.Concat(m[1], line[len(m[0]):])
}

// go-smtp reads SIZE as 32 bits, and would call a larger one a syntax error.
var hugeSize = regexp.MustCompile(`(?i) SIZE=\d{10,20}\b`)

func clampSize(param []byte) []byte {
	size, _ := strconv.ParseUint(string(param[len(" SIZE="):]), 10, 64)
	return fmt.Appendf(nil, " SIZE=%d", min(size, math.MaxUint32))
}
