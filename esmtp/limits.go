package esmtp

import "sync/atomic"

// The server's limits on the length of text, in bytes.
const (
	maxCommandLine = 12288 // the longest line that RFC 4954 §4 asks a server to take
	maxHelloName   = 255
	maxAddress     = 900 // RFC 5321 says 256, but forwarders and lists exceed that
	maxORCPT       = 500
	maxReplyText   = 480
	// maxRecipientText is for all addresses of a transaction. It has room for 1,000 ordinary recipients, and for the
	// 100 that RFC 5321 §4.5.3.1.8 demands, however long they are.
	maxRecipientText = 160 << 10
)

const (
	// maxCommands is how many commands a client may give between two accepted messages.
	maxCommands = 100
	// RCPT commands are counted separately, and may also reach rcptFactor times the limit on
	// recipients. A mailing list pipelines its overflow before it learns of that limit.
	rcptFactor = 10
)

// A commandCounter limits the commands that lead to no mail.
type commandCounter struct {
	maxRecipients int
	commands      int
	rcpts         int
	// accepted is set when a message is accepted, which may happen on another goroutine.
	accepted atomic.Bool
}

// allow counts a command, and reports whether the client is still within the limits. The chunks
// of a message count as one command, because the time-out already bounds their pace.
func (c *commandCounter) allow(verb string, betweenChunks bool) bool {
	if c.accepted.Swap(false) {
		c.commands = 0
		c.rcpts = 0
	}

	isLaterChunk := verb == "BDAT" && betweenChunks
	switch {
	case verb == "RCPT":
		c.rcpts++
	case !isLaterChunk:
		c.commands++
	}
	return c.commands <= maxCommands && c.rcpts <= maxCommands+rcptFactor*c.maxRecipients
}
