"""The public interface of mechanisms, and what runs one that is written against it."""
