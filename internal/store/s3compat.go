package store

import (
	"context"
	"errors"

	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// leaveEncodingUnsigned keeps Accept-Encoding out of the signature, and still sends
// it. Google's front end changes that header before it checks the signature.
func leaveEncodingUnsigned(stack *middleware.Stack) error {
	const header, signing = "Accept-Encoding", "Signing"
	step := func(id string, change func(*smithyhttp.Request)) middleware.FinalizeMiddleware {
		return middleware.FinalizeMiddlewareFunc(id, func(ctx context.Context, in middleware.FinalizeInput, next middleware.FinalizeHandler) (middleware.FinalizeOutput, middleware.Metadata, error) {
			if request, ok := in.Request.(*smithyhttp.Request); ok {
				change(request)
			}
			return next.HandleFinalize(ctx, in)
		})
	}
	return errors.Join(
		stack.Finalize.Insert(step("HideEncoding", func(r *smithyhttp.Request) { r.Header.Del(header) }), signing, middleware.Before),
		stack.Finalize.Insert(step("ShowEncoding", func(r *smithyhttp.Request) { r.Header.Set(header, "identity") }), signing, middleware.After))
}

// md5InsteadOfChecksum is for a request that has to have a digest of its body. The SDK
// would send a CRC32, which some servers do not count and others refuse. All take MD5.
func md5InsteadOfChecksum(stack *middleware.Stack) error {
	// Should a later SDK name these otherwise, its checksum is sent as well.
	_, _ = stack.Initialize.Remove("AWSChecksum:SetupInputContext")
	_, _ = stack.Finalize.Remove("AWSChecksum:ComputeInputPayloadChecksum")
	_, _ = stack.Finalize.Remove("addInputChecksumTrailer")
	return smithyhttp.AddContentChecksumMiddleware(stack)
}
