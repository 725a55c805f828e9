from django.contrib.auth.models import User
from django.contrib.contenttypes.fields import GenericForeignKey
from django.contrib.contenttypes.models import ContentType
from django.db import models


class Stamped(models.Model):
    created = models.DateTimeField(auto_now_add=True)

    class Meta:
        abstract = True


class Account(Stamped):
    owner = models.ForeignKey(User, models.CASCADE)
    phone = models.CharField(max_length=20, blank=True)
    score = models.IntegerField(null=True)


class Business(Account):
    """Inherits through a table of its own."""

    vat_number = models.CharField(max_length=20, blank=True)


class Login(Stamped):
    account = models.ForeignKey(Account, models.CASCADE)
    device_id = models.CharField(max_length=40, blank=True)


class Transfer(Stamped):
    kind = models.CharField(max_length=20, default="Payment")
    payer = models.ForeignKey(Account, models.CASCADE, related_name="+")
    payee = models.ForeignKey(Account, models.CASCADE, related_name="+")


class Refund(Transfer):
    """Inherits within its parent's table."""

    class Meta:
        proxy = True

    def save(self, **options):
        self.kind = "Refund"
        super().save(**options)


class Flag(Stamped):
    content_type = models.ForeignKey(ContentType, models.CASCADE)
    object_id = models.TextField()
    content_object = GenericForeignKey()
