package esmtp

import (
	"errors"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
)

// minSkip is the least that is read of a refused message in search of its final dot, in bytes.
const minSkip = 1 << 30

// A command is one command of the client. The zero value means that the session is over.
type command struct {
	line []byte // as it was sent; valid until the next read
	verb string // in upper case
	// answered is set if the command has had its reply, and has ended any transaction.
	answered bool
}

// endsTransaction reports whether the command drops a message that is not complete.
func (c command) endsTransaction() bool {
	isSessionOver := c.line == nil
	return isSessionOver || c.answered || slices.Contains([]string{"RSET", "HELO", "EHLO", "QUIT"}, c.verb)
}

// readLine returns the next line from the client, which is valid until the next read. It returns
// nil if the session is over, after telling the client why.
func (c *serverConn) readLine() []byte {
	if !c.ended && c.data != nil {
		c.skipData()
	}
	if c.ended {
		return nil
	}
	// All the chunks of a message share one time-out, so that tiny chunks cannot hold the connection.
	if !c.betweenChunks {
		c.socket.renew()
	}

	line, err := c.in.ReadSlice('\n')
	switch {
	case c.mustStop():
		c.reply("421 4.3.2 Shutting down, try again shortly")
	case len(line) > maxCommandLine:
		c.reply("500 5.5.2 A command may not exceed %d bytes", maxCommandLine)
	case isTimeout(err):
		c.reply("421 4.4.2 Nothing heard for %v, or too little", c.server.Timeout)
	case err == nil:
		return line
	}
	c.ended = true
	return nil
}

func isTimeout(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}

// readCommand reads the next command, and does whatever it means for the framing.
func (c *serverConn) readCommand() command {
	line := c.readLine()
	if line == nil {
		return command{}
	}
	text := strings.ToUpper(strings.TrimRight(string(line), "\r\n"))
	verb, args, _ := strings.Cut(text, " ")

	if !c.counter.allow(verb, c.betweenChunks) {
		c.refuse(Errorf(421, "4.7.0", "Too many commands without a message"))
		c.ended = true
		return command{}
	}
	c.betweenChunks = false

	cmd := command{line: line, verb: verb}
	switch {
	case verb == "HELO" || verb == "EHLO":
		if words := strings.Fields(string(line)); len(words) > 1 {
			c.peer.Hello = oneLine(words[1], maxHelloName)
		}
	case verb == "MAIL":
		c.chunkTotal = 0
	case verb == "BDAT":
		cmd.answered = !c.beginChunk(args)
	case verb == "STARTTLS" && c.offersTLS():
		c.startTLS()
		cmd.answered = true
	}
	if c.ended {
		return command{}
	}
	return cmd
}

// beginChunk prepares for the chunk that follows BDAT (RFC 3030). If it refuses the chunk, it
// replies and returns false.
func (c *serverConn) beginChunk(args string) bool {
	size, last, refusal := parseBDAT(args)
	if refusal != nil {
		// The end of the chunk is unknown, so its bytes would be taken for commands.
		c.refuse(refusal)
		c.ended = true
		return false
	}

	c.betweenChunks = !last
	c.chunkTotal += size
	if c.chunkTotal <= c.server.MaxSize {
		c.chunkLeft = size
		return true
	}

	// The reply leaves before the chunk is read, so that the client can stop sending.
	c.refuse(c.server.tooLarge())
	if _, err := io.CopyN(io.Discard, c.in, size); err != nil {
		c.ended = true
	}
	return false
}

// parseBDAT parses the arguments of BDAT, which must be in upper case.
func parseBDAT(args string) (size int64, last bool, refusal *Error) {
	number, rest, _ := strings.Cut(strings.Join(strings.Fields(args), " "), " ")
	parsed, err := strconv.ParseUint(number, 10, 32)
	if errors.Is(err, strconv.ErrRange) {
		return 0, false, Errorf(552, "5.3.4", "A chunk must be smaller than 4 GiB")
	}
	if err != nil || (rest != "" && rest != "LAST") {
		return 0, false, Errorf(501, "5.5.4", "Write BDAT, the size of the chunk, and LAST if it is")
	}
	return int64(parsed), rest == "LAST", nil
}

// readChunk reads from the current chunk. A chunk that is cut short ends the session. Its error
// is a temporary reply, and never io.EOF, which would pass for the end of the message.
func (c *serverConn) readChunk(p []byte) (int, error) {
	n, err := c.in.Read(p[:min(int64(len(p)), c.chunkLeft)])
	c.chunkLeft -= int64(n)
	if err != nil {
		c.chunkLeft = 0
		c.ended = true
		return n, incomplete(unexpectedEOF(err))
	}
	return n, nil
}

// incomplete returns the reply to a message that the client did not send to its end.
func incomplete(cause error) *Error {
	return &Error{Code: 451, Status: "4.4.2", Text: "The message did not arrive whole", Cause: cause}
}

// beginData returns the message that follows DATA.
func (c *serverConn) beginData() io.Reader {
	c.socket.renew()
	c.data = newDotReader(c.in)
	return c.data
}

// skipData reads what is left of the last message. If it finds no final dot, the session ends.
func (c *serverConn) skipData() {
	_, _ = io.CopyN(io.Discard, c.data, max(c.server.MaxSize, minSkip)) // done tells the outcome
	if !c.data.done {
		c.ended = true
	}
	c.data = nil
}
