package delivery

import (
	"errors"
	"regexp"
	"strings"

	"cmmail/esmtp"
)

var (
	blamesSize = regexp.MustCompile(`(?i)\b(size|length|too (big|large|long))\b`)
	// blamesOther matches what servers also refuse with the codes for size, and a smaller
	// attachment would not cure.
	blamesOther = regexp.MustCompile(`(?i)\b(quota|full|storage|headers?|lines?|recipients)\b`)
)

// A tooLarge is a server's final refusal of a message for its size.
type tooLarge struct {
	reply error
	// size and limit are in bytes. limit is 0 if the server has not told the one that it applied.
	size, limit int64
}

func (e *tooLarge) Error() string {
	return e.reply.Error()
}

func (e *tooLarge) Unwrap() error {
	return e.reply
}

// withSizes returns a [*tooLarge] in place of a reply that refuses a message for its size, and any
// other result as it is. advertised is the server's SIZE, or 0.
func withSizes(result error, size, advertised int64) error {
	reply, isReply := errors.AsType[*esmtp.Error](result)
	if !isReply || reply.Code < 500 {
		return result
	}
	limit := advertised
	if size <= advertised {
		// Some other limit was met, such as that of one mailbox.
		limit = 0
	}
	if !refusesSize(reply, limit > 0) {
		return result
	}
	return &tooLarge{reply: result, size: size, limit: limit}
}

// refusesSize goes by the status where there is a specific one (RFC 3463 §3.3, §3.4). The bare code
// 552 also stands for a full mailbox and for too many recipients.
func refusesSize(reply *esmtp.Error, isOverLimit bool) bool {
	switch reply.Status {
	case "5.3.4", "5.2.3":
		return isOverLimit || !strings.Contains(strings.ToLower(reply.Text), "header")
	case "", "5.0.0":
		saysSize := blamesSize.MatchString(reply.Text) && !blamesOther.MatchString(reply.Text)
		return reply.Code == 552 && (isOverLimit || saysSize)
	}
	return false
}
