/** A name that stays one segment of a path or bucket key, and one field of a line of output. */
export const PLAIN_NAME = /^(?!\.\.?$)[^/\\\p{Cc}]+$/u;
